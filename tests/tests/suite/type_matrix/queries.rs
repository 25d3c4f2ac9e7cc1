//! Asks about the stored roots, and compares each answer with what Rust makes of the loaded values.

use holdfast::Error;

use super::fields::Value;
use super::record::{Record, Step, brief};
use super::samples::{Demand, Sample};
use super::subject::{Failure, Question, Subject, guarded};

type Row = (i32, Option<Value>);

/// A set of more values than this is sent in another form.
const SMALL_SET: usize = 16;

fn questions(rows: &[Row], samples: &[Sample], spares: &[Value]) -> Vec<Question> {
    let mut stored = Vec::new();
    for value in rows.iter().filter_map(|(_, value)| value.clone()) {
        if !stored.contains(&value) {
            stored.push(value);
        }
    }
    let given = samples.iter().filter_map(|sample| sample.value.clone());
    // These were refused or respelled.
    let strangers = Vec::from_iter(given.filter(|value| !stored.contains(value)));
    let all = [&stored[..], &strangers[..]].concat();
    let is_ordered = all.iter().all(Value::is_ordered);

    let mut questions = vec![Question::IsNone];
    for (turn, value) in all.iter().enumerate() {
        questions.push(Question::Eq(value.clone()));
        if is_ordered {
            questions.push(if turn % 2 == 0 {
                Question::Lt(value.clone())
            } else {
                Question::Ge(value.clone())
            });
        }
    }
    // One value can have a whole set declined, so some sets hold only stored values.
    let half = Vec::from_iter(stored.iter().step_by(2).cloned());
    questions.extend([
        Question::IsIn(half.iter().take(SMALL_SET).cloned().collect()),
        Question::IsIn(half.iter().cycle().take(half.len() + SMALL_SET).cloned().collect()),
        Question::IsIn(stored.iter().take(1).chain(&strangers).take(SMALL_SET).cloned().collect()),
        Question::IsIn([&half[..], &strangers[..], spares].concat()),
    ]);
    if is_ordered {
        questions.extend([Question::Ascending, Question::Descending]);
    }
    questions
}

/// The rows come in the order of their ids.
fn expected(question: &Question, rows: &[Row]) -> Vec<i32> {
    let passes = |value: Option<&Value>| match question {
        Question::Eq(operand) => value == Some(operand),
        Question::IsIn(operands) => value.is_some_and(|value| operands.contains(value)),
        Question::IsNone => value.is_none(),
        Question::Lt(operand) => value.is_some_and(|value| value < operand),
        Question::Ge(operand) => value.is_some_and(|value| value >= operand),
        Question::Ascending | Question::Descending => true,
    };
    let mut rows = Vec::from_iter(rows.iter().filter(|(_, value)| passes(value.as_ref())));
    if matches!(question, Question::Ascending | Question::Descending) {
        rows.sort_by(|a, b| a.1.partial_cmp(&b.1).unwrap_or(std::cmp::Ordering::Equal));
    }
    if matches!(question, Question::Descending) {
        rows.reverse();
    }
    rows.iter().map(|(id, _)| *id).collect()
}

/// Names the first row that is out of place.
fn difference(found: &[i32], expected: &[i32], rows: &[Row]) -> String {
    let place = found.iter().zip(expected).take_while(|(found, expected)| found == expected).count();
    let describe = |ids: &[i32]| match rows.iter().find(|(id, _)| Some(id) == ids.get(place)) {
        Some((id, Some(value))) => format!("row {id} with {}", brief(format!("{value:?}"), 50)),
        Some((id, None)) => format!("row {id} with None"),
        None => "the end".to_owned(),
    };
    let counts = format!("{} rows for {}", found.len(), expected.len());
    format!("gives {counts}: {} in the place of {}", describe(found), describe(expected))
}

pub async fn check(
    subject: &dyn Subject,
    rows: &[Row],
    samples: &[Sample],
    spares: &[Value],
    record: &mut Record,
) {
    let is_natural = |value: &Value| {
        samples.iter().any(|sample| sample.demand == Demand::Kept && sample.value.as_ref() == Some(value))
    };
    // One more than there are, so that a cursor that does not advance gives a wrong answer and no endless one.
    let most = rows.len() + 1;
    for question in questions(rows, samples, spares) {
        let (step, page) = match question {
            Question::Eq(_) | Question::IsIn(_) | Question::IsNone => (Step::Filter, most),
            Question::Lt(_) | Question::Ge(_) => (Step::Range, most),
            Question::Ascending => (Step::Cursor, 1),
            Question::Descending => (Step::Cursor, 2),
        };
        let must_answer = match &question {
            // No engine compares documents as Rust does.
            Question::Eq(Value::Json(_)) => false,
            Question::Eq(value) => is_natural(value),
            _ => false,
        };
        let fault = match guarded(subject.ask(&question, page, most)).await {
            Ok(found) => {
                record.answered += 1;
                let expected = expected(&question, rows);
                (found != expected).then(|| difference(&found, &expected, rows))
            }
            Err(failure @ Failure::Error(Error::Query(_))) => {
                record.declined += 1;
                must_answer.then(|| format!("must be answered: {failure}"))
            }
            Err(failure) => Some(format!("failed with {failure}")),
        };
        match (fault, &question) {
            (Some(fault), Question::IsIn(values)) => {
                record.fault(step, format!("IsIn of {}: {values:?}", values.len()), fault);
            }
            (Some(fault), _) => record.fault(step, format!("{question:?}"), fault),
            (None, _) => {}
        }
    }
}
