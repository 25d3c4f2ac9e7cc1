//! From SQL to effects: the statements of a text, of the blocks that it runs and of the routines that it
//! calls.

mod alter;
mod blocks;
mod column;
mod rows;
mod statement;
mod words;

use std::collections::HashMap;
use std::ops::RangeInclusive;

use holdfast_application::Result;
use words::Words;

use super::effect::{Effect, Kind, Manner, Object, Part, Start};
use super::live::Server;
use super::source::Source;
use crate::failed;

/// The parser recurses, with large frames. Only the pages that it reaches take up memory.
const STACK: usize = 256 << 20;

/// Of blocks and texts within each other.
const DEEPEST: usize = 16;

/// Of one routine. Routines that call each other multiply them.
const MOST_EFFECTS: usize = 1_000;

#[derive(Default)]
pub(super) struct Reading {
    pub parts: Vec<Part>,
    /// The lines of quoted text that only looks like one of Holdfast's comments.
    pub quoted: Vec<RangeInclusive<usize>>,
}

/// Reads on a thread of its own, so that no statement depends on what is left of the caller's stack.
pub(super) async fn all(sources: Vec<Source>, server: Server) -> Result<Vec<(Source, Reading)>> {
    let (sender, receiver) = tokio::sync::oneshot::channel();
    let read = move || {
        let mut reader = Reader {
            server,
            reading: Reading::default(),
            within: Vec::new(),
            count: 0,
            routines: HashMap::new(),
        };
        let read = |source: Source| {
            for statement in &source.statements {
                reader.text(&statement.sql, statement.line, Language::Sql);
            }
            (source, std::mem::take(&mut reader.reading))
        };
        // The caller may have stopped waiting.
        let _ = sender.send(sources.into_iter().map(read).collect());
    };
    std::thread::Builder::new().stack_size(STACK).spawn(read).map_err(failed("starting the SQL parser"))?;
    receiver.await.map_err(failed("parsing the migrations"))
}

#[derive(Clone, Copy, PartialEq)]
enum Language {
    Sql,
    /// With variables, conditions and loops.
    Procedural,
}

struct Reader {
    server: Server,
    reading: Reading,
    within: Vec<Start>,
    count: usize,
    /// What the routines of the pending migrations do when they are called, by their names in lower case.
    routines: HashMap<String, Vec<Effect>>,
}

impl Reader {
    fn text(&mut self, sql: &str, line: usize, language: Language) {
        let Some(tokens) = words::tokenize(sql, line, self.server) else {
            let start = self.start(line);
            let effect = Effect::Unread("the statement could not be split into words".into());
            self.within.push(start);
            self.push(effect, line..=line + sql.matches('\n').count(), Manner::Any);
            self.within.pop();
            return;
        };
        self.statements(Words { tokens: &tokens, server: self.server }, language);
    }

    fn statements(&mut self, words: Words<'_>, language: Language) {
        // MariaDB runs compound statements outside routines too.
        let language = if self.server.is_mysql_like() { Language::Procedural } else { language };
        for (whole, statement) in blocks::split(words, language) {
            let start = self.start(*whole.lines().start());
            self.within.push(start);
            // A block's comment stands above its first word, and a statement's above its own.
            let own = self.start(*statement.unwrap_or(whole).lines().start());
            self.within.push(own);
            match statement {
                _ if self.within.len() > 2 * DEEPEST => self.unread(whole, "blocks are nested too deeply"),
                Some(statement) => self.statement(statement, language),
                None => {
                    self.unread(whole, "the end of this routine was not found, so nothing after it is read")
                }
            }
            self.within.truncate(self.within.len() - 2);
        }
    }

    fn statement(&mut self, mut words: Words<'_>, language: Language) {
        let whole = words;
        if self.server == Server::Postgres && words.eat("DO") {
            return self.block(whole);
        }
        if let Some(routine) = blocks::routine(words) {
            return self.routine(whole, routine);
        }
        let is_dynamic = language == Language::Procedural
            && (words.eat("EXECUTE IMMEDIATE") || (self.server == Server::Postgres && words.eat("EXECUTE")));
        if is_dynamic {
            return self.dynamic(whole, words.before("INTO|USING"));
        }
        if let Some(sql) =
            words.after("FROM").filter(|_| words.starts("PREPARE") && self.server.is_mysql_like())
        {
            return self.dynamic(whole, sql);
        }
        for token in words.tokens {
            let text = words::text(&token.token).unwrap_or_default().to_ascii_lowercase();
            if text.split("holdfast").skip(1).any(|rest| rest.trim_start().starts_with(':')) {
                self.reading.quoted.push(token.span.start.line as usize..=token.span.end.line as usize);
            }
        }
        if words.starts("CALL|SELECT|PERFORM") {
            self.calls(words);
        }
        if words.starts("CALL|PERFORM") {
            return self.push(Effect::Nothing, words.lines(), Manner::Any);
        }
        let manner = alter::manner(words);
        for (clause, effects) in statement::clauses(words) {
            let Some(effects) = effects else {
                self.unread(clause, &format!("{} could not be read", clause.opening()));
                continue;
            };
            if effects.is_empty() {
                self.push(Effect::Nothing, clause.lines(), manner);
            }
            for effect in effects {
                self.push(effect, clause.lines(), manner);
            }
        }
    }

    /// PostgreSQL's `DO`. Each statement in it is taken to run, whatever the conditions around it.
    fn block(&mut self, words: Words<'_>) {
        match blocks::quoted_body(words) {
            Some((body, line)) => {
                self.push(Effect::Nothing, words.take(1).lines(), Manner::Any);
                self.text(body, line, Language::Procedural);
            }
            None => self.unread(words, "the block is in another language than PL/pgSQL"),
        }
    }

    fn dynamic(&mut self, whole: Words<'_>, sql: Words<'_>) {
        match sql.first().and_then(words::text).filter(|_| sql.tokens.len() == 1) {
            Some(text) => self.text(text, *sql.lines().start(), Language::Sql),
            None => self.unread(whole, "the statement is put together as the migration runs"),
        }
    }

    /// A definition runs nothing. Its body is read for the calls that may follow.
    fn routine(&mut self, words: Words<'_>, routine: blocks::Routine<'_>) {
        let blocks::Routine::Callable { name, rest } = routine else {
            return self.push(Effect::Nothing, words.lines(), Manner::Any);
        };
        let known = self.reading.parts.len();
        match (blocks::quoted_body(rest), rest.find("BEGIN")) {
            (_, Some(begin)) => self.statements(rest.skip(begin), Language::Procedural),
            (Some((body, line)), _) if self.server == Server::Postgres => {
                self.text(body, line, Language::Procedural)
            }
            _ => self.unread(words, "the routine's body could not be read"),
        }
        let effects = self.reading.parts.drain(known..).map(|part| part.effect);
        let mut effects: Vec<_> =
            effects.filter(|effect| !matches!(effect, Effect::Nothing | Effect::Call)).collect();
        if effects.len() > MOST_EFFECTS {
            effects = vec![Effect::Unread("the routine is too long to follow".into())];
        }
        self.routines.insert(name.name.to_lowercase(), effects);
        let is_volatile = !rest.has("IMMUTABLE|STABLE");
        let effect = Effect::Create { object: Object { kind: Kind::Routine, name }, is_volatile };
        self.push(effect, words.lines(), Manner::Any);
    }

    /// A procedure is there to change things, so one that cannot be followed is a finding. A function in a
    /// query rarely is.
    fn calls(&mut self, words: Words<'_>) {
        let is_procedure = words.starts("CALL");
        let names =
            if is_procedure { Vec::from_iter(words.skip(1).name().map(|it| it.name)) } else { words.calls() };
        for name in names {
            self.push(Effect::Call, words.lines(), Manner::Any);
            let unknown =
                || vec![Effect::Unread(format!("it calls `{name}`, which no pending migration defines"))];
            for effect in self.routines.get(&name.to_lowercase()).cloned().unwrap_or_else(unknown) {
                if is_procedure || !matches!(effect, Effect::Unread(_)) {
                    self.push(effect, words.lines(), Manner::Any);
                }
            }
        }
    }

    fn start(&mut self, line: usize) -> Start {
        self.count += 1;
        Start { line, number: self.count }
    }

    fn unread(&mut self, words: Words<'_>, reason: &str) {
        self.push(Effect::Unread(reason.into()), words.lines(), Manner::Any);
    }

    fn push(&mut self, effect: Effect, lines: RangeInclusive<usize>, manner: Manner) {
        self.reading.parts.push(Part { effect, lines, within: self.within.clone(), manner });
    }
}
