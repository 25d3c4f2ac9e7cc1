//! Evaluates a specification in memory.

use std::any::Any;
use std::cmp::Ordering;

use super::Spec;
use super::expr::{Case, Comparison, Expr, Test, TextPlace, TextTest, values_at};
use super::fold::fold;
use crate::Aggregate;
use crate::reflect::{Node, Value};

/// Why a specification has no answer in memory.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SpecError {
    /// It follows a reference to the aggregate type with this name.
    #[error("the specification refers to {0}; give it those aggregates with `matches_among`")]
    NeedsRelated(&'static str),
    /// It holds a sea-orm condition.
    #[error("the specification holds a SQL condition, which only a database can evaluate")]
    Native,
    /// It is nested more than 256 levels deep.
    #[error("the specification is nested too deeply")]
    TooDeep,
}

/// The other aggregates that a specification's references can lead to.
///
/// ```
/// use holdfast::prelude::*;
/// use holdfast::spec::{Related, SpecError};
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Author { id: Id<Author>, name: String }
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Book { id: Id<Book>, author: Id<Author> }
///
/// let author = Author { id: Id::new(), name: "Undset".into() };
/// let book = Book { id: Id::new(), author: author.id };
/// let hers = Book::spec(|book| book.author.refers_to(|author| author.name.eq("Undset")));
/// assert_eq!(hers.matches(&book), Err(SpecError::NeedsRelated("Author")));
/// assert_eq!(hers.matches_among(&book, &Related::new().with([&author])), Ok(true));
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Related<'a>(Vec<&'a dyn Node>);

impl<'a> Related<'a> {
    /// None yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds aggregates of one type.
    pub fn with<A: Aggregate>(mut self, aggregates: impl IntoIterator<Item = &'a A>) -> Self {
        self.0.extend(aggregates.into_iter().map(|aggregate| aggregate as &dyn Node));
        self
    }
}

impl std::fmt::Debug for Related<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.0.iter().map(|aggregate| aggregate.reference())).finish()
    }
}

impl<T: 'static> Spec<T> {
    /// Whether `subject` satisfies it.
    ///
    /// # Errors
    /// If the answer depends on another aggregate or on a SQL condition.
    pub fn matches(&self, subject: &T) -> Result<bool, SpecError> {
        self.expr.holds(subject, None)
    }

    /// Like [`matches`](Self::matches), where references lead to the `related` aggregates and no others.
    ///
    /// # Errors
    /// If the answer depends on a SQL condition.
    pub fn matches_among(&self, subject: &T, related: &Related) -> Result<bool, SpecError> {
        self.expr.holds(subject, Some(&related.0))
    }
}

#[doc(hidden)]
impl Expr {
    pub fn holds(&self, subject: &dyn Any, related: Option<&[&dyn Node]>) -> Result<bool, SpecError> {
        match self {
            Self::All(terms) => {
                any(terms, |term| term.holds(subject, related).map(|holds| !holds)).map(|failed| !failed)
            }
            Self::Any(terms) => any(terms, |term| term.holds(subject, related)),
            Self::Not(inner) => inner.holds(subject, related).map(|holds| !holds),
            Self::Test(predicate) => {
                any(values_at(subject, &predicate.path), |value| predicate.test.passes(value, related))
            }
            Self::Native(_) => Err(SpecError::Native),
            Self::TooDeep => Err(SpecError::TooDeep),
        }
    }
}

impl Test {
    fn passes(&self, value: &dyn Any, related: Option<&[&dyn Node]>) -> Result<bool, SpecError> {
        Ok(match self {
            Self::Exists => true,
            Self::OneOf(operands) => operands.iter().any(|operand| Value::equals(operand.value(), value)),
            Self::Compare(comparison, operand, compare) => {
                compare.0(value, operand.value()).is_some_and(match comparison {
                    Comparison::Less => Ordering::is_lt,
                    Comparison::AtMost => Ordering::is_le,
                    Comparison::AtLeast => Ordering::is_ge,
                    Comparison::Greater => Ordering::is_gt,
                })
            }
            Self::Text(test) => test.text.0(value).is_some_and(|text| test.finds(text)),
            Self::Satisfies(inner) => inner.holds(value, related)?,
            Self::Among { target, path, condition } => {
                let all = related.ok_or(SpecError::NeedsRelated(target.info.name))?;
                let candidates = all
                    .iter()
                    .map(|&node| node as &dyn Any)
                    .filter(|node| (**node).type_id() == (target.info.type_id)());
                let joined = candidates.filter(|&node| {
                    values_at(node, path).into_iter().any(|theirs| (target.equal)(theirs, value))
                });
                any(joined, |node| condition.holds(node, related))?
            }
        })
    }
}

impl TextTest {
    fn finds(&self, text: &str) -> bool {
        let folded: String;
        let text = if self.case == Case::Ignored {
            folded = text.chars().map(fold).collect();
            &folded
        } else {
            text
        };
        match self.place {
            TextPlace::Whole => text == self.needle,
            TextPlace::Start => text.starts_with(&self.needle),
            TextPlace::End => text.ends_with(&self.needle),
            TextPlace::Anywhere => text.contains(&self.needle),
        }
    }
}

fn any<I>(
    items: impl IntoIterator<Item = I>,
    mut test: impl FnMut(I) -> Result<bool, SpecError>,
) -> Result<bool, SpecError> {
    for item in items {
        if test(item)? {
            return Ok(true);
        }
    }
    Ok(false)
}
