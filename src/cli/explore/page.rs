//! The page is three fixed files and one JSON value, whose shape `page.js` declares.

use cairn::explore::{Exploration, LineId, SourceRow};
use serde_json::{Value, json};

pub fn page(title: &str, exploration: &Exploration) -> String {
    // No `<` is left, so nothing in the data can end its element.
    let data = data(title, exploration).to_string().replace('<', "\\u003c");
    include_str!("page.html")
        .replace("/* style */", include_str!("page.css"))
        .replace("/* script */", include_str!("page.js"))
        .replacen(r#">"data"<"#, &format!(">{data}<"), 1)
}

fn key((file, number): LineId) -> String {
    format!("{file}:{number}")
}

fn data(title: &str, it: &Exploration) -> Value {
    let findings =
        it.findings.iter().map(|(text, line)| json!({ "text": text, "line": key(*line) }));
    let steps = it.steps.iter().map(|step| {
        json!([step.place, step.instruction, step.stack, step.is_truncated, step.printed])
    });
    let places = it.places.iter().map(|&(line, [start, end])| json!([key(line), start, end]));
    let lines = it.source.iter().map(|row| match row {
        SourceRow::Remark(text) => json!({ "text": text }),
        SourceRow::Line { id, label, text, count } => {
            json!({ "key": key(*id), "label": label, "text": text, "count": count })
        }
    });
    let panes = it.panes.iter().map(|pane| json!({ "title": pane.title, "rows": pane.rows }));
    json!({
        "title": title,
        "status": it.status,
        "totals": it.totals,
        "output": it.output,
        "trap": it.trap.as_ref().map(|(text, place)| json!({ "text": text, "place": place })),
        "findings": findings.collect::<Value>(),
        "steps": steps.collect::<Value>(),
        "omittedRoutines": it.omitted_routines,
        "places": places.collect::<Value>(),
        "lines": lines.collect::<Value>(),
        "panes": panes.collect::<Value>(),
    })
}
