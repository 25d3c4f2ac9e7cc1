//! Typed handles on fields, and the tests that can be made of them.

use std::any::Any;
use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::ops::{Bound, Deref, RangeBounds};

use super::expr::{
    Behaviour, Case, Compare, Comparison, Direction, Follow, Operand, Segment, SegmentKind, SortKey, Test,
    TextPlace, TextTest, Wrap,
};
use super::fold::fold;
use super::{Query, Sort, Spec};
use crate::Aggregate;
use crate::reflect::Value;

/// A type whose fields a specification can name. The derives implement it.
#[diagnostic::on_unimplemented(
    message = "a specification cannot look inside `{Self}`",
    note = "derive `Aggregate`, `Entity` or `ValueObject` for it"
)]
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Task { id: Id<Task>, points: u32 }
///
/// let large = Task::spec(|task| task.points.gt(8_u32));
/// assert_eq!(large, Task::fields().points.gt(8_u32));
/// assert_eq!(Task::query(|task| task.points.gt(8_u32)).spec(), &large);
/// ```
pub trait Fields: Sized + 'static {
    /// A generated struct with a [`Field`] or [`OptionalField`] for each stored field.
    type Fields;

    /// The handles.
    fn fields() -> Self::Fields;

    /// The specification that `build` makes of the handles.
    fn spec(build: impl FnOnce(Self::Fields) -> Spec<Self>) -> Spec<Self> {
        build(Self::fields())
    }

    /// The same as a query, in id order until it is sorted.
    fn query(build: impl FnOnce(Self::Fields) -> Spec<Self>) -> Query<Self>
    where
        Self: Aggregate,
    {
        Self::spec(build).into()
    }
}

/// A value of type `V` somewhere inside a `T`.
///
/// If the way to it leads through a collection, a test is true when any of its values passes. If it
/// leads through something absent, a test is false.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, ValueObject)]
/// struct Size { width: i32, height: i32 }
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Poster { id: Id<Poster>, paper: String, size: Size }
///
/// let poster = Poster { id: Id::new(), paper: "matte".into(), size: Size { width: 50, height: 70 } };
/// let field = Poster::fields();
/// assert!(field.paper.is_in(["matte", "satin"]).matches(&poster)?);
/// assert!(field.size.ne(Size { width: 70, height: 50 }).matches(&poster)?);
/// assert!(field.size.at(|size| size.width).within(40..=50).matches(&poster)?);
/// # Ok::<(), holdfast::spec::SpecError>(())
/// ```
pub struct Field<T, V> {
    pub(super) path: Vec<Segment>,
    types: PhantomData<fn(T) -> V>,
}

/// A field of type `Option<V>`. It has every test of a `Field<T, V>`, each false for `None`.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Film { id: Id<Film>, stars: Option<i32> }
///
/// let (stars, unrated) = (Film::fields().stars, Film { id: Id::new(), stars: None });
/// assert!(stars.is_none().matches(&unrated)?);
/// assert!(!stars.lt(3).matches(&unrated)? && !stars.ge(3).matches(&unrated)?);
/// assert!(stars.ne(3).matches(&unrated)?);
/// # Ok::<(), holdfast::spec::SpecError>(())
/// ```
pub struct OptionalField<T, V>(Field<T, V>);

impl<T, V> Field<T, V> {
    #[doc(hidden)]
    pub fn declared(name: &'static str, follow: Follow) -> Self {
        Self::along([Segment::new(SegmentKind::Field(name), follow)])
    }

    /// The name of the field, if it is one of `T`'s own.
    #[doc(hidden)]
    pub fn own_name(&self) -> Option<&'static str> {
        match self.path[..] {
            [Segment { kind: SegmentKind::Field(name), .. }]
            | [
                Segment { kind: SegmentKind::Field(name), .. },
                Segment { kind: SegmentKind::Present(_), .. },
            ] => Some(name),
            _ => None,
        }
    }

    #[doc(hidden)]
    pub fn into_path(self) -> Vec<Segment> {
        self.path
    }

    pub(super) fn along(path: impl IntoIterator<Item = Segment>) -> Self {
        Self { path: path.into_iter().collect(), types: PhantomData }
    }

    pub(super) fn then<W>(&self, more: impl IntoIterator<Item = Segment>) -> Field<T, W> {
        Field::along(self.path.iter().cloned().chain(more))
    }

    pub(super) fn leaf(&self, test: Test) -> Spec<T> {
        Spec::test(&self.path, test, 1)
    }

    pub(super) fn exists(&self) -> Spec<T> {
        self.leaf(Test::Exists)
    }

    /// A field of this value object or entity.
    pub fn at<W, F: Into<Field<V, W>>>(&self, pick: impl FnOnce(V::Fields) -> F) -> Field<T, W>
    where
        V: Fields,
    {
        self.then(pick(V::fields()).into().path)
    }
}

impl<T, V: Value + Debug> Field<T, V> {
    /// It equals `value`. For text, case, accents and trailing spaces count on every engine.
    pub fn eq(&self, value: impl Into<V>) -> Spec<T> {
        self.is_in([value])
    }

    /// The negation of [`eq`](Self::eq), so also true for a value that is absent.
    pub fn ne(&self, value: impl Into<V>) -> Spec<T> {
        !self.eq(value)
    }

    /// It equals one of `values`, of which there may be none or a great many.
    pub fn is_in(&self, values: impl IntoIterator<Item = impl Into<V>>) -> Spec<T> {
        self.leaf(Test::OneOf(values.into_iter().map(|value| Operand::new(value.into())).collect()))
    }
}

/// A store compares what is in the column, so it refuses a field that is stored with `match`, several
/// columns, or a conversion that does not keep the order. Text is ordered by code point.
impl<T, V: Value + Debug + Clone + PartialOrd> Field<T, V> {
    const COMPARE: Compare = Behaviour(|a, b| a.downcast_ref::<V>()?.partial_cmp(b.downcast_ref()?));

    /// It is less than `value`.
    pub fn lt(&self, value: impl Into<V>) -> Spec<T> {
        self.compared(Comparison::Less, value.into())
    }

    /// It is at most `value`.
    pub fn le(&self, value: impl Into<V>) -> Spec<T> {
        self.compared(Comparison::AtMost, value.into())
    }

    /// It is at least `value`.
    pub fn ge(&self, value: impl Into<V>) -> Spec<T> {
        self.compared(Comparison::AtLeast, value.into())
    }

    /// It is greater than `value`.
    pub fn gt(&self, value: impl Into<V>) -> Spec<T> {
        self.compared(Comparison::Greater, value.into())
    }

    /// It lies in `range`.
    pub fn within(&self, range: impl RangeBounds<V>) -> Spec<T> {
        let itself = Field::<V, V>::along([]);
        let bound = |bound: Bound<&V>, included, excluded| match bound {
            Bound::Included(value) => Some(itself.compared(included, value.clone())),
            Bound::Excluded(value) => Some(itself.compared(excluded, value.clone())),
            Bound::Unbounded => None,
        };
        let from = bound(range.start_bound(), Comparison::AtLeast, Comparison::Greater);
        let to = bound(range.end_bound(), Comparison::AtMost, Comparison::Less);
        // One value has to meet both bounds, where the path leads to several.
        self.leaf(Test::Satisfies(Spec::all_of(from.into_iter().chain(to)).expr))
    }

    /// Sorts by it, smallest first. Absent values come before all others, unless [`Sort::absent_last`] follows.
    pub fn asc(&self) -> Sort<T> {
        self.sorted(Direction::Ascending)
    }

    /// Sorts by it, greatest first. Absent values come last, unless [`Sort::absent_first`] follows.
    pub fn desc(&self) -> Sort<T> {
        self.sorted(Direction::Descending)
    }

    fn compared(&self, comparison: Comparison, value: V) -> Spec<T> {
        self.leaf(Test::Compare(comparison, Operand::new(value), Self::COMPARE))
    }

    fn sorted(&self, direction: Direction) -> Sort<T> {
        let copy =
            Behaviour::<fn(&dyn Any) -> _>(|value| value.downcast_ref::<V>().cloned().map(Operand::new));
        let absent = direction.usual_absent();
        Sort::new(SortKey { path: self.path.clone(), direction, absent, compare: Self::COMPARE, copy })
    }
}

/// No character is special. Ignoring case maps each letter to one other, in every script, and still
/// tells accents apart: `É` matches `é`, but neither `e` nor, for `ß`, `ss`.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// #[holdfast(key = String)]
/// struct Product { id: Id<Product>, name: String }
///
/// let product = Product { id: Id::from_key("TEA-017"), name: "Thé vert".into() };
/// let field = Product::fields();
/// assert!(field.id.starts_with("TEA-").matches(&product)?);
/// assert!(field.name.contains_ignoring_case("THÉ").matches(&product)?);
/// assert!(!field.name.contains_ignoring_case("the").matches(&product)?);
/// # Ok::<(), holdfast::spec::SpecError>(())
/// ```
impl<T, V: AsRef<str> + 'static> Field<T, V> {
    /// It contains `text`.
    pub fn contains(&self, text: &str) -> Spec<T> {
        self.text(TextPlace::Anywhere, Case::Exact, text)
    }

    /// It starts with `text`.
    pub fn starts_with(&self, text: &str) -> Spec<T> {
        self.text(TextPlace::Start, Case::Exact, text)
    }

    /// It ends with `text`.
    pub fn ends_with(&self, text: &str) -> Spec<T> {
        self.text(TextPlace::End, Case::Exact, text)
    }

    /// It equals `text`, ignoring case.
    pub fn eq_ignoring_case(&self, text: &str) -> Spec<T> {
        self.text(TextPlace::Whole, Case::Ignored, text)
    }

    /// It contains `text`, ignoring case.
    pub fn contains_ignoring_case(&self, text: &str) -> Spec<T> {
        self.text(TextPlace::Anywhere, Case::Ignored, text)
    }

    /// It starts with `text`, ignoring case.
    pub fn starts_with_ignoring_case(&self, text: &str) -> Spec<T> {
        self.text(TextPlace::Start, Case::Ignored, text)
    }

    /// It ends with `text`, ignoring case.
    pub fn ends_with_ignoring_case(&self, text: &str) -> Spec<T> {
        self.text(TextPlace::End, Case::Ignored, text)
    }

    fn text(&self, place: TextPlace, case: Case, text: &str) -> Spec<T> {
        let needle = if case == Case::Ignored { text.chars().map(fold).collect() } else { text.to_owned() };
        let text =
            Behaviour::<fn(&dyn Any) -> Option<&str>>(|value| value.downcast_ref::<V>().map(V::as_ref));
        self.leaf(Test::Text(TextTest { place, case, needle, text }))
    }
}

impl<T, V: Clone + Debug + PartialEq + Send + Sync + 'static> OptionalField<T, V> {
    #[doc(hidden)]
    pub fn declared(name: &'static str, follow: Follow) -> Self {
        let wrap = Behaviour::<Wrap>(|value| Box::new(value.downcast_ref::<V>().cloned()));
        let present = Segment::new(SegmentKind::Present(wrap), |option, _| {
            option.downcast_ref::<Option<V>>().into_iter().flatten().map(|value| value as _).collect()
        });
        Self(Field::<T, Option<V>>::declared(name, follow).then([present]))
    }
}

impl<T, V> OptionalField<T, V> {
    /// It holds a value.
    pub fn is_some(&self) -> Spec<T> {
        self.exists()
    }

    /// It holds none.
    pub fn is_none(&self) -> Spec<T> {
        !self.exists()
    }
}

impl<T, V> Deref for OptionalField<T, V> {
    type Target = Field<T, V>;

    fn deref(&self) -> &Field<T, V> {
        &self.0
    }
}

impl<T, V> From<OptionalField<T, V>> for Field<T, V> {
    fn from(field: OptionalField<T, V>) -> Self {
        field.0
    }
}

impl<T, V> Clone for Field<T, V> {
    fn clone(&self) -> Self {
        self.then([])
    }
}

impl<T, V> Clone for OptionalField<T, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T, V> Debug for Field<T, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.fmt(f)
    }
}

impl<T, V> Debug for OptionalField<T, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
