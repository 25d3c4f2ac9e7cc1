//! A specification as data, with its types erased. Stores translate this.

use std::any::Any;
use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use crate::reflect::{EntityInfo, Value};

/// The most that a store's limit on nesting can be raised to. Walks over an expression use the stack.
pub const MAX_NESTING: usize = 256;

#[derive(Clone, Debug, PartialEq)]
pub enum Expr {
    All(Vec<Expr>),
    Any(Vec<Expr>),
    Not(Box<Expr>),
    Test(Box<Predicate>),
    /// A condition in a store's own language.
    Native(Operand),
    TooDeep,
}

/// True if the path leads to at least one value that passes the test.
#[derive(Clone, Debug, PartialEq)]
pub struct Predicate {
    pub path: Vec<Segment>,
    pub test: Test,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Test {
    Exists,
    OneOf(Vec<Operand>),
    Compare(Comparison, Operand, Compare),
    Text(TextTest),
    /// The paths of the expression start at the value.
    Satisfies(Expr),
    /// Some aggregate meets a condition and has this value at the end of a path of its own.
    Among {
        target: Target,
        path: Vec<Segment>,
        condition: Expr,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Less,
    AtMost,
    AtLeast,
    Greater,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TextTest {
    pub place: TextPlace,
    pub case: Case,
    /// Already folded, if case is ignored.
    pub needle: String,
    pub text: Behaviour<fn(&dyn Any) -> Option<&str>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextPlace {
    Whole,
    Start,
    End,
    Anywhere,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Case {
    Exact,
    Ignored,
}

pub type Compare = Behaviour<fn(&dyn Any, &dyn Any) -> Option<Ordering>>;
pub type Follow = for<'a> fn(&'a dyn Any, Option<&dyn Any>) -> Vec<&'a dyn Any>;
pub type Wrap = fn(&dyn Any) -> Box<dyn Value>;

/// From a value to those inside it.
#[derive(Clone, PartialEq)]
pub struct Segment {
    pub kind: SegmentKind,
    /// Its second argument is the id of a [`SegmentKind::Member`].
    pub follow: Behaviour<Follow>,
}

#[derive(Clone, PartialEq)]
pub enum SegmentKind {
    Field(&'static str),
    /// Into an `Option`, with the way back.
    Present(Behaviour<Wrap>),
    /// To each child, or each item of a collection.
    Each,
    /// To the child of a `Child` field.
    Only,
    /// To the child with this id.
    Member(Operand),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Ascending,
    Descending,
}

/// Where absent values stand in a result, whichever its direction is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AbsentAt {
    First,
    Last,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SortKey {
    pub path: Vec<Segment>,
    pub direction: Direction,
    pub absent: AbsentAt,
    pub compare: Compare,
    pub copy: Behaviour<fn(&dyn Any) -> Option<Operand>>,
}

/// A function that follows from the types, and so adds nothing to equality or `Debug`.
#[derive(Clone, Copy)]
pub struct Behaviour<F>(pub F);

#[derive(Clone)]
pub struct Operand(Arc<dyn DebugValue>);

#[derive(Clone, Copy)]
pub struct Target {
    pub info: &'static EntityInfo,
    /// Whether two values of the type that is joined on are equal.
    pub equal: fn(&dyn Any, &dyn Any) -> bool,
    pub copy: fn(&dyn Any) -> Option<Operand>,
}

pub trait DebugValue: Value + fmt::Debug {}

impl<V: Value + fmt::Debug> DebugValue for V {}

impl Expr {
    pub fn is_always(&self) -> bool {
        matches!(self, Self::All(terms) if terms.is_empty())
    }

    /// Visits the condition on each other aggregate that it refers to, innermost first.
    pub fn visit_targets<E>(
        &mut self,
        visit: &mut impl FnMut(&'static EntityInfo, &mut Self) -> Result<(), E>,
    ) -> Result<(), E> {
        match self {
            Self::All(terms) | Self::Any(terms) => {
                terms.iter_mut().try_for_each(|term| term.visit_targets(visit))
            }
            Self::Not(inner) => inner.visit_targets(visit),
            Self::Test(predicate) => match &mut predicate.test {
                Test::Satisfies(inner) => inner.visit_targets(visit),
                Test::Among { target, condition, .. } => {
                    condition.visit_targets(visit).and_then(|()| visit(target.info, condition))
                }
                _ => Ok(()),
            },
            Self::Native(_) | Self::TooDeep => Ok(()),
        }
    }
}

impl Direction {
    /// Where absent values stand unless a sort says otherwise: as if they were the smallest.
    pub fn usual_absent(self) -> AbsentAt {
        match self {
            Self::Ascending => AbsentAt::First,
            Self::Descending => AbsentAt::Last,
        }
    }
}

impl SortKey {
    pub fn has_several_values(&self) -> bool {
        self.path.iter().any(|step| step.kind == SegmentKind::Each)
    }
}

impl Predicate {
    pub(super) fn is_set_like(&self, other: &Self) -> bool {
        matches!((&self.test, &other.test), (Test::OneOf(_), Test::OneOf(_))) && self.path == other.path
    }
}

impl Segment {
    pub(super) fn new(kind: SegmentKind, follow: Follow) -> Self {
        Self { kind, follow: Behaviour(follow) }
    }
}

/// The values at the end of a path.
pub fn values_at<'a>(subject: &'a dyn Any, path: &[Segment]) -> Vec<&'a dyn Any> {
    path.iter().fold(vec![subject], |values, step| {
        let id = if let SegmentKind::Member(id) = &step.kind { Some(id.value() as &dyn Any) } else { None };
        values.into_iter().flat_map(|value| (step.follow.0)(value, id)).collect()
    })
}

/// The field names along a path, for a message.
pub fn path_text(path: &[Segment]) -> String {
    let name = |step: &Segment| if let SegmentKind::Field(name) = step.kind { Some(name) } else { None };
    path.iter().filter_map(name).collect::<Vec<_>>().join(".")
}

impl Operand {
    pub fn new(value: impl DebugValue) -> Self {
        Self(Arc::new(value))
    }

    pub fn value(&self) -> &dyn Value {
        &*self.0
    }
}

impl PartialEq for Operand {
    fn eq(&self, other: &Self) -> bool {
        self.0.equals(other.value())
    }
}

impl PartialEq for Target {
    fn eq(&self, other: &Self) -> bool {
        (self.info.type_id)() == (other.info.type_id)()
    }
}

impl<F> PartialEq for Behaviour<F> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for Operand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.info.name)
    }
}

impl<F> fmt::Debug for Behaviour<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("_")
    }
}

impl fmt::Debug for Segment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            SegmentKind::Field(name) => f.write_str(name),
            SegmentKind::Present(_) | SegmentKind::Only => f.write_str("?"),
            SegmentKind::Each => f.write_str("*"),
            SegmentKind::Member(id) => write!(f, "[{id:?}]"),
        }
    }
}
