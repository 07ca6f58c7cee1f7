//! The assignments in a shell script, read without running it.

use std::collections::BTreeMap;

use crate::text::{ParseError, quoted};

/// Variables that double each other would otherwise fill the memory.
const MAX_EXPANDED_BYTES: usize = 4 << 20;

/// Commands that set no variable, and so can be passed over.
const HARMLESS: [&str; 4] = ["set", "umask", "ulimit", "echo"];

pub(super) struct Variable {
    /// Of its last assignment.
    pub(super) line: usize,
    /// An error if it depends on a command or the environment, which matters only if the value is needed.
    pub(super) value: Result<String, ParseError>,
    /// Whether an assignment refers to it.
    pub(super) is_used: bool,
}

/// By name, in capitals.
pub(super) fn variables(text: &str) -> Result<BTreeMap<String, Variable>, ParseError> {
    let mut script = Script { rest: text, line: 1, variables: BTreeMap::new(), expanded_bytes: 0 };
    let mut exporting = false;
    while let Some(next) = script.peek() {
        if next == '#' {
            script.take_while(|c| c != '\n');
        } else if next.is_whitespace() || next == ';' {
            exporting &= !matches!(next, '\n' | ';');
            script.next();
        } else if !script.skip("\\\n") {
            let (statement, name) = (script.rest, script.name());
            if !name.is_empty() && script.skip("=") {
                script.assign(name)?;
            } else if name.eq_ignore_ascii_case("export") {
                exporting = true;
            } else if !exporting && HARMLESS.contains(&name) && script.skip_arguments() {
                continue;
            } else if !exporting || name.is_empty() {
                return Err(script.fault(format!(
                    "{} is not an assignment; write NAME=value, with no space around the = and \
                     quotes around a list",
                    quoted(statement.lines().next().unwrap_or_default())
                )));
            }
        }
    }
    Ok(script.variables)
}

struct Script<'a> {
    rest: &'a str,
    line: usize,
    variables: BTreeMap<String, Variable>,
    expanded_bytes: usize,
}

impl<'a> Script<'a> {
    fn assign(&mut self, name: &str) -> Result<(), ParseError> {
        let (line, mut text, mut unset, mut quote) = (self.line, String::new(), None, None);
        while let Some(c) = self.peek() {
            if quote.is_none() && (c.is_whitespace() || c == ';') {
                break;
            }
            self.next();
            match (c, quote) {
                _ if quote == Some(c) => quote = None,
                ('\'' | '"', None) => quote = Some(c),
                (_, Some('\'')) => text.push(c),
                ('\\', _) => match self.next() {
                    Some('\n') | None => {}
                    Some(c) if quote.is_none() || "$`\"\\".contains(c) => text.push(c),
                    Some(c) => text.extend(['\\', c]),
                },
                ('`', _) => {
                    unset = Some(self.command());
                    self.skip_past('`', '`')?;
                }
                ('(' | ')' | '|' | '&' | '<' | '>', None) => return Err(self.command()),
                ('“' | '”' | '‘' | '’', None) => {
                    return Err(self.fault(format!("{c} is a curly quote; use a straight \"")));
                }
                ('$', _) => match self.expand()? {
                    Ok(value) => text += &value,
                    Err(error) => unset = Some(error),
                },
                _ => text.push(c),
            }
        }
        if let Some(quote) = quote {
            return Err(ParseError::at(
                line,
                format!("a quote is never closed; add the last {quote}"),
            ));
        }
        let name = name.to_ascii_uppercase();
        let is_used = self.variables.get(&name).is_some_and(|earlier| earlier.is_used);
        self.variables.insert(name, Variable { line, value: unset.map_or(Ok(text), Err), is_used });
        Ok(())
    }

    /// Reads what follows a `$`, and returns that variable's value.
    fn expand(&mut self) -> Result<Result<String, ParseError>, ParseError> {
        if self.skip("(") {
            let command = self.command();
            return self.skip_past('(', ')').map(|()| Err(command));
        }
        let (braced, name) = (self.skip("{"), self.name());
        if name.is_empty() || (braced && !self.skip("}")) {
            let unknown =
                self.fault("only $NAME and ${NAME} are understood; write the value itself");
            // ${NAME:=value} would set another variable.
            if self.rest.starts_with('=') || self.rest.starts_with(":=") {
                return Err(unknown);
            }
            if braced {
                self.skip_past('{', '}')?;
            }
            return Ok(Err(unknown));
        }
        let Some(variable) = self.variables.get_mut(&name.to_ascii_uppercase()) else {
            let unset = format!("{} is not set above; write the value itself", quoted(name));
            return Ok(Err(self.fault(unset)));
        };
        variable.is_used = true;
        let value = variable.value.clone();
        self.expanded_bytes += value.as_ref().map_or(0, String::len);
        if self.expanded_bytes > MAX_EXPANDED_BYTES {
            return Err(
                self.fault("the variables expand to megabytes; write the values themselves")
            );
        }
        Ok(value)
    }

    /// Passes over what only a shell could work out, from just after its `open`.
    fn skip_past(&mut self, open: char, close: char) -> Result<(), ParseError> {
        let (unclosed, mut depth) =
            (self.fault(format!("a {open} is never closed; add the {close}")), 1);
        while depth > 0 {
            match self.next() {
                // One that ran on could swallow the settings below it.
                None | Some('\n') => return Err(unclosed),
                Some('\\') => _ = self.next(),
                Some(c) if c == close => depth -= 1,
                Some(c) if c == open => depth += 1,
                Some(_) => {}
            }
        }
        Ok(())
    }

    /// Unless the line may do more than its first word says, as csh's `set LOAD=100` does.
    fn skip_arguments(&mut self) -> bool {
        let line = self.rest.lines().next().unwrap_or_default();
        let is_closed = |quote| line.matches(quote).count().is_multiple_of(2);
        let is_plain =
            !line.contains([';', '&', '|', '<', '=', '\\']) && is_closed('"') && is_closed('\'');
        if is_plain {
            self.take(line.len());
        }
        is_plain
    }

    fn command(&self) -> ParseError {
        self.fault("this is a command, and the file is never run; write the value itself")
    }

    fn fault(&self, message: impl Into<String>) -> ParseError {
        ParseError::at(self.line, message)
    }

    fn name(&mut self) -> &'a str {
        self.take_while(|c| c.is_ascii_alphanumeric() || c == '_')
    }

    fn peek(&self) -> Option<char> {
        self.rest.chars().next()
    }

    fn next(&mut self) -> Option<char> {
        self.peek().inspect(|c| _ = self.take(c.len_utf8()))
    }

    fn skip(&mut self, prefix: &str) -> bool {
        self.rest.starts_with(prefix) && !self.take(prefix.len()).is_empty()
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        self.take(self.rest.find(|c| !wanted(c)).unwrap_or(self.rest.len()))
    }

    fn take(&mut self, bytes: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(bytes);
        self.line += taken.matches('\n').count();
        taken
    }
}
