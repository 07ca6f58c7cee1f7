//! Text as lines of words, numbers and percents, without what pasting and saving add to it.

use super::{names, number};
use crate::text::without_comment;

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Token {
    /// In lower case.
    Word(String),
    /// As written, since only its table can tell what `1.200` is.
    Number(String),
    Percent(f64),
}

impl Token {
    pub(super) fn word(&self) -> Option<&str> {
        if let Self::Word(word) = self { Some(word) } else { None }
    }

    pub(super) fn number(&self) -> Option<&str> {
        if let Self::Number(number) = self { Some(number) } else { None }
    }
}

pub(super) struct Line<'a> {
    pub(super) number: usize,
    pub(super) text: &'a str,
    /// Never empty.
    pub(super) tokens: Vec<Token>,
}

impl Line<'_> {
    pub(super) fn words(&self) -> impl Iterator<Item = &str> {
        self.tokens.iter().filter_map(Token::word)
    }

    pub(super) fn is_words(&self) -> bool {
        self.tokens.iter().all(|token| token.word().is_some())
    }

    pub(super) fn is_numbers(&self) -> bool {
        self.words().next().is_none()
    }

    /// Such as `proc3 22 0 5`, which is long enough to be wrapped.
    fn is_record(&self) -> bool {
        matches!(self.tokens[..], [Token::Word(_), Token::Number(_), Token::Number(_), ..])
    }
}

pub(super) fn lines(text: &str) -> Vec<Line<'_>> {
    let is_csv = text.lines().any(has_name_between_commas);
    let mut lines: Vec<Line<'_>> = Vec::new();
    for (number, text) in (1..).zip(text.lines()) {
        // In JSON, a brace parts a title from its counts.
        for text in without_comment(text).split(['{', '}']) {
            for tokens in unjoined(tokens(text, is_csv)) {
                let line = Line { number, text, tokens };
                match lines.last_mut() {
                    _ if line.tokens.is_empty() => {}
                    Some(last) if last.is_record() && line.is_numbers() => {
                        last.tokens.extend(line.tokens);
                    }
                    _ => lines.push(line),
                }
            }
        }
    }
    lines
}

fn has_name_between_commas(line: &str) -> bool {
    line.contains(',')
        && !line.contains(", ")
        && line.split(',').any(|field| {
            let name = field.trim_matches(['"', ':', ' ']).to_lowercase();
            names::is_procedure(name.trim_end_matches("_total"))
        })
}

fn tokens(text: &str, is_csv: bool) -> Vec<Token> {
    let (mut spaced, mut is_quoted) = (String::new(), false);
    let letters: Vec<_> = text.chars().collect();
    let is_digit = |at: usize| letters.get(at).is_some_and(char::is_ascii_digit);
    for (at, &letter) in letters.iter().enumerate() {
        is_quoted ^= letter == '"';
        let is_in_number = at > 0 && is_digit(at - 1) && is_digit(at + 1);
        match letter {
            '\u{a0}' | '\u{202f}' | '\u{2009}' | '’'
                if is_in_number && is_group(&letters[at + 1..]) =>
            {
                spaced.push('\'');
            }
            ',' if is_in_number && (is_quoted || !is_csv) => spaced.push(','),
            ',' | ';' | '|' | '"' | '(' | ')' | '`' | '>' | '│' | '\u{200b}' => spaced.push(' '),
            // Wide cells run together, as in `34%1372400` and `getattr:12345678`.
            '%' => spaced.push_str("% "),
            ':' if at > 0 && !is_digit(at - 1) && is_digit(at + 1) => spaced.push(' '),
            _ => spaced.push(letter),
        }
    }
    let mut tokens = Vec::new();
    for word in spaced.to_lowercase().split_whitespace() {
        push(&mut tokens, word);
    }
    tokens
}

/// Web pages also use the no-break space between columns.
fn is_group(rest: &[char]) -> bool {
    let digits = rest.iter().take(4).take_while(|c| c.is_ascii_digit()).count();
    digits == 3 && rest.get(3) != Some(&'%')
}

fn push(tokens: &mut Vec<Token>, word: &str) {
    let word = word.trim_matches([':', '_', '*', '=', '\'']);
    let bare = word.strip_suffix("/s").or(word.strip_suffix("/sec")).unwrap_or(word);
    let percent = |digits: &str| digits.replace(',', ".").parse::<f64>().ok();
    match word.strip_suffix('%') {
        Some("") => {
            if let Some(value) = tokens.last().and_then(Token::number).and_then(percent) {
                tokens.pop();
                tokens.push(Token::Percent(value));
            }
        }
        Some(digits) if number::is_number(digits) => {
            // Linux leaves no space between a count of eight digits and 100%.
            match digits.strip_suffix("100").filter(|count| count.len() >= 8) {
                Some(count) => tokens.extend([Token::Number(count.into()), Token::Percent(100.0)]),
                None => {
                    tokens.push(percent(digits).map_or(Token::Word(word.into()), Token::Percent))
                }
            }
        }
        _ if number::is_number(bare) => tokens.push(Token::Number(bare.into())),
        // Rulers and bullets.
        _ if !bare.contains(char::is_alphanumeric) => {}
        _ => tokens.push(Token::Word(word.into())),
    }
}

/// Mail and web pages fill paragraphs, which joins titles, names and counts into one line.
fn unjoined(tokens: Vec<Token>) -> Vec<Vec<Token>> {
    use Token::{Number, Percent};
    if !tokens.windows(3).any(|it| matches!(it, [Percent(_), Number(_), Percent(_)])) {
        return vec![tokens];
    }
    let mut lines: Vec<Vec<Token>> = Vec::new();
    for token in tokens {
        match lines.last_mut() {
            Some(line) if continues(line, &token) => line.push(token),
            _ => lines.push(vec![token]),
        }
    }
    lines
}

fn continues(line: &[Token], token: &Token) -> bool {
    let starts_title =
        |token: &Token| matches!(token.word(), Some("server" | "client" | "version"));
    let follows_word = line.last().and_then(Token::word).is_some();
    match token.word() {
        _ if starts_title(token) => false,
        _ if !starts_title(&line[0]) => token.word().is_some() == follows_word,
        // It ends "Version 3: (120 calls)", and starts the names under "Server rpc:".
        Some("calls") => !follows_word,
        Some(word) => !names::is_known(word),
        None => true,
    }
}
