//! pf2asm's constant expressions, with C's operators and precedence. They wrap at 32 bits.

use super::pf2asm::Tokens;
use crate::front::parse_unsigned;
use crate::source::Diagnostic;

const DEEPEST: usize = 200;

/// From the loosest to the tightest.
const LEVELS: [&[&[u8]]; 4] =
    [&[b"==", b"!="], &[b"<", b">", b"<=", b">="], &[b"+", b"-"], &[b"*", b"/", b"%"]];

impl Tokens<'_> {
    pub fn expression(&mut self, depth: usize) -> Result<i32, Diagnostic> {
        // Nearly every expression is one number, which need not pass through every level.
        let first = self.operand(depth)?;
        if self.peek().first().is_some_and(u8::is_ascii_alphabetic) {
            return Ok(first);
        }
        let condition = self.binary(first, 0, depth)?;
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

    /// Reads the operators of `level` and of tighter ones that follow the operand `first`.
    fn binary(&mut self, first: i32, level: usize, depth: usize) -> Result<i32, Diagnostic> {
        let Some(operators) = LEVELS.get(level) else { return Ok(first) };
        let mut a = self.binary(first, level + 1, depth)?;
        while operators.contains(&self.peek()) {
            let operator = self.peek();
            let at = self.advance()?;
            let next = self.operand(depth)?;
            let b = self.binary(next, level + 1, depth)?;
            let result = match operator {
                b"+" => Some(a.wrapping_add(b)),
                b"-" => Some(a.wrapping_sub(b)),
                b"*" => Some(a.wrapping_mul(b)),
                b"/" => (b != 0).then(|| a.wrapping_div(b)),
                b"%" => (b != 0).then(|| a.wrapping_rem(b)),
                b"==" => Some((a == b).into()),
                b"!=" => Some((a != b).into()),
                b"<" => Some((a < b).into()),
                b">" => Some((a > b).into()),
                b"<=" => Some((a <= b).into()),
                _ => Some((a >= b).into()),
            };
            a = result.ok_or_else(|| self.reader.mistake(at, "division by zero"))?;
        }
        Ok(a)
    }

    fn operand(&mut self, depth: usize) -> Result<i32, Diagnostic> {
        let text = self.peek();
        let at = self.advance()?;
        match text {
            _ if depth > DEEPEST => Err(self
                .reader
                .mistake(at, format!("the expression nests more than {DEEPEST} deep"))),
            b"-" => self.operand(depth + 1).map(i32::wrapping_neg),
            b"+" => self.operand(depth + 1),
            b"!" => self.operand(depth + 1).map(|value| (value == 0).into()),
            b"(" => {
                let inner = self.expression(depth + 1)?;
                self.expect(")").map(|()| inner)
            }
            _ => parse_unsigned(text)
                .map(|value| value as i32)
                .ok_or_else(|| self.reader.mistake(at, "expected an integer")),
        }
    }
}
