//! The comments that accept findings: `-- holdfast: accept RULE, RULE: a reason`.

use super::effect::Part;
use super::read::Reading;
use super::report::Concern;
use super::source::Source;
use super::{Finding, Harm, LintReport, Rule};

struct Mark {
    line: usize,
    /// Whether SQL comes before it on its line.
    trails: bool,
    /// Or what is wrong with it.
    rule: Result<Rule, String>,
}

/// Adds to the report the concerns of one migration, each with the index of its part.
pub(super) fn sort_out(
    source: &Source,
    reading: &Reading,
    concerns: Vec<(usize, Concern)>,
    report: &mut LintReport,
) {
    let (mut accepted, mut found) = (Vec::new(), Vec::new());
    let mut accepts_gap = false;
    for mark in marks(source, reading) {
        // Whether a dry run sees all of a migration depends on the database.
        if source.file.is_none() && mark.rule == Ok(Rule::Unread) {
            accepts_gap = true;
        }
        let (problem, fix) = match mark.rule {
            Ok(rule) => {
                let covered = covered(&reading.parts, mark.line, mark.trails, rule);
                let is_used = !covered.is_empty() || (source.file.is_none() && rule == Rule::Unread);
                accepted.extend(covered.into_iter().map(|part| (part, rule)));
                if is_used {
                    continue;
                }
                let problem =
                    format!("the comment accepts `{rule}`, which its statement does not fall under");
                (problem, "remove it, or put it right above the statement that it is meant for".into())
            }
            Err(problem) => {
                let rules = Rule::ACCEPTABLE.map(|rule| rule.to_string()).join(", ");
                (problem, format!("write `-- holdfast: accept RULE`, with one of {rules}"))
            }
        };
        found.push((mark.line, false, Concern::new(Rule::StrayAccept, Harm::Unknown, problem, fix)));
    }
    for (part, concern) in concerns {
        found.push((*reading.parts[part].lines.start(), accepted.contains(&(part, concern.rule)), concern));
    }
    if let Some(gap) = source.gap {
        let safer = "check the rest yourself, or move its changes of the schema to a migration of their own";
        found.push((usize::MAX, accepts_gap, Concern::new(Rule::Unread, Harm::Unknown, gap, safer)));
    }
    found.sort_by_key(|(line, ..)| *line);
    found.dedup();
    for (line, is_accepted, concern) in found {
        let place = source.file.clone().map(|file| (file, line));
        let list = if is_accepted { &mut report.accepted } else { &mut report.findings };
        list.push(Finding { migration: source.name.clone(), place, concern });
    }
}

/// The parts that a mark on this line speaks for: one statement's, or inside a statement one clause's.
fn covered(parts: &[Part], line: usize, trails: bool, rule: Rule) -> Vec<usize> {
    let starts =
        |part: &Part| Vec::from_iter(part.within.iter().map(|start| start.line).chain([*part.lines.start()]));
    let target = if trails || parts.iter().any(|part| part.lines.contains(&line)) {
        Some(line)
    } else {
        parts.iter().flat_map(starts).filter(|start| *start > line).min()
    };
    let Some(target) = target else { return Vec::new() };
    let is_for_clause =
        trails && parts.iter().any(|part| part.lines.contains(&line) && part.effect.may_raise(rule));
    let statement = |part: &Part| {
        let opened_here = part.within.iter().find(|start| start.line == target && !is_for_clause);
        let statement = opened_here.or(part.within.last().filter(|_| part.lines.contains(&target)));
        statement.copied().filter(|_| part.effect.may_raise(rule))
    };
    let Some(first) = parts.iter().find_map(statement) else { return Vec::new() };
    (0..parts.len()).filter(|&index| statement(&parts[index]) == Some(first)).collect()
}

fn marks(source: &Source, reading: &Reading) -> Vec<Mark> {
    let mut marks = Vec::new();
    for (line, text) in (source.text.line..).zip(source.text.sql.lines()) {
        let text = text.to_ascii_lowercase();
        let comment = text.match_indices("holdfast").find_map(|(at, name)| {
            Some((code_before(&text[..at])?, text[at + name.len()..].trim_start().strip_prefix(':')?))
        });
        let Some((code, command)) = comment else { continue };
        if reading.quoted.iter().any(|lines| lines.contains(&line)) {
            continue;
        }
        let trails = !code.trim().is_empty();
        marks.extend(rules(command).into_iter().map(|rule| Mark { line, trails, rule }));
    }
    marks
}

/// What comes before the comment, if one has just begun.
fn code_before(text: &str) -> Option<&str> {
    ["--", "#", "/*"].into_iter().find_map(|opener| text.trim_end().strip_suffix(opener))
}

/// None if this is another of Holdfast's marks.
fn rules(command: &str) -> Vec<Result<Rule, String>> {
    let named = |name: &str| Rule::ACCEPTABLE.into_iter().find(|rule| rule.to_string() == name);
    let command = command.split("*/").next().unwrap_or_default().trim();
    let (verb, rest) = command.split_once(char::is_whitespace).unwrap_or((command, ""));
    if verb.trim_end_matches(':') != "accept" {
        let names_rule = command.split([' ', '\t', ',', ':']).any(|word| named(word).is_some());
        return Vec::from_iter(names_rule.then(|| Err(format!("`{verb}` accepts nothing"))));
    }
    let list = rest.split([':', '(', ';', '.']).next().unwrap_or_default();
    let mut rules = Vec::new();
    for item in list.split(',') {
        let mut words = item.split_whitespace();
        let Some(name) = words.next() else { continue };
        rules.push(named(name).ok_or_else(|| format!("no rule is called `{name}`")));
        if words.next().is_some() {
            break;
        }
    }
    if rules.is_empty() {
        rules.push(Err("the comment names no rule".into()));
    }
    rules
}
