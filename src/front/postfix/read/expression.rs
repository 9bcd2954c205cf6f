//! pf2asm's constant expressions, with C's operators and precedence.

use super::pf2asm::Tokens;
use crate::front::parse_unsigned;
use crate::source::Diagnostic;

const DEEPEST: usize = 200;

/// From the loosest to the tightest.
const LEVELS: [&[&[u8]]; 4] =
    [&[b"==", b"!="], &[b"<", b">", b"<=", b">="], &[b"+", b"-"], &[b"*", b"/", b"%"]];

impl Tokens<'_> {
    pub fn expression(&mut self, depth: usize) -> Result<i64, Diagnostic> {
        let condition = self.binary(0, depth)?;
        if !self.eat(b"?")? {
            return Ok(condition);
        }
        let then = self.expression(depth + 1)?;
        self.expect(":")?;
        let otherwise = self.expression(depth + 1)?;
        Ok(if condition != 0 { then } else { otherwise })
    }

    fn expect(&mut self, wanted: &str) -> Result<(), Diagnostic> {
        let found = self.eat(wanted.as_bytes())?;
        if found {
            Ok(())
        } else {
            Err(self.reader.mistake(self.ahead.clone(), format!("expected `{wanted}`")))
        }
    }

    fn binary(&mut self, level: usize, depth: usize) -> Result<i64, Diagnostic> {
        let Some(operators) = LEVELS.get(level) else { return self.operand(depth) };
        let mut a = self.binary(level + 1, depth)?;
        while operators.contains(&self.peek()) {
            let (operator, at) = (self.peek(), self.advance()?);
            let b = self.binary(level + 1, depth)?;
            let result = match operator {
                b"+" => a.checked_add(b),
                b"-" => a.checked_sub(b),
                b"*" => a.checked_mul(b),
                b"/" => a.checked_div(b),
                b"%" => a.checked_rem(b),
                b"==" => Some((a == b).into()),
                b"!=" => Some((a != b).into()),
                b"<" => Some((a < b).into()),
                b">" => Some((a > b).into()),
                b"<=" => Some((a <= b).into()),
                _ => Some((a >= b).into()),
            };
            a = result.ok_or_else(|| {
                self.reader
                    .mistake(at, if b == 0 { "division by zero" } else { "the constant overflows" })
            })?;
        }
        Ok(a)
    }

    fn operand(&mut self, depth: usize) -> Result<i64, Diagnostic> {
        let (text, at) = (self.peek(), self.advance()?);
        match text {
            _ if depth > DEEPEST => Err(self
                .reader
                .mistake(at, format!("the expression nests more than {DEEPEST} deep"))),
            b"-" => self.operand(depth + 1).map(i64::wrapping_neg),
            b"+" => self.operand(depth + 1),
            b"(" => {
                let inner = self.expression(depth + 1)?;
                self.expect(")").map(|()| inner)
            }
            _ => parse_unsigned(text)
                .and_then(|value| value.try_into().ok())
                .ok_or_else(|| self.reader.mistake(at, "expected an integer")),
        }
    }
}
