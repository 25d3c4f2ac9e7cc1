//! Makes a plan, and gets the database's answers to the planner's questions.

use holdfast_application::Result;
use holdfast_domain::reflect::Moves;

use crate::driver::Session;
use crate::plan::{Answer, Draft, Plan, Question, Subject, Topic};
use crate::sql;

pub(crate) async fn plan<'s>(
    session: &Session<'s>,
    subjects: &mut [Subject<'s, '_>],
    moves: &'s Moves,
) -> Result<Plan<'s>> {
    let mut draft = Draft::new(session.can(), subjects, moves)?;
    loop {
        let (mut planner, questions) = match draft {
            Draft::Done(plan) => return Ok(plan),
            Draft::Asks(planner, questions) => (planner, questions),
        };
        for question in questions {
            let answer = answer(session, &question).await?;
            planner.learn(question, answer);
        }
        draft = planner.resume(subjects)?;
    }
}

async fn answer(session: &Session<'_>, question: &Question<'_>) -> Result<Answer> {
    let (driver, mut answer) = (session.driver(), Answer::new());
    if let Topic::DistantReferrers = question.topic {
        answer
            .extend(driver.has_distant_referrers(session, &question.table.facts.id).await?.then_some((0, 0)));
    }
    for probe in sql::probes(session.syntax(), question) {
        for row in session.query(probe, Some(question.table)).await? {
            let number =
                |place| driver.decode(&row, place).map_or(usize::MAX, |cell| cell.to_count() as usize);
            answer.push((number(0), number(1)));
        }
    }
    Ok(answer)
}
