use chrono::NaiveDate;
use rust_decimal::Decimal;

use super::{Cell, Fraction, Kind, Limits, UuidForm};

fn text(text: &str) -> Cell {
    Cell::Text(text.into())
}

#[test]
fn a_stored_value_becomes_its_kind_only_if_nothing_is_lost() {
    let noon = NaiveDate::from_ymd_opt(2024, 1, 31).unwrap().and_hms_opt(12, 0, 0).unwrap();
    for (stored, kind, wanted) in [
        (text("12.00"), Kind::Int, Some(Cell::Int(12))),
        (text("12.5"), Kind::Int, None),
        (Cell::Int(2), Kind::Bool, None),
        (Cell::Int((1 << 53) + 1), Kind::Float, None),
        (Cell::Float(0.1 + 0.2), Kind::Decimal, Some(Cell::Decimal(Decimal::new(3, 1)))),
        (text("2024-01-31T14:00+02:00"), Kind::Instant, Some(Cell::DateTime(noon))),
        (text("2024-1-31"), Kind::Date, None),
        (Cell::DateTime(noon), Kind::Date, None),
    ] {
        assert_eq!(stored.clone().coerce(kind).ok(), wanted, "{stored:?} as {kind:?}");
    }
}

#[test]
fn a_limit_refuses_the_first_value_past_it() {
    let base = Limits::default;
    let at = |micros| Cell::Time(chrono::NaiveTime::from_hms_micro_opt(0, 0, 0, micros).unwrap());
    let cents = |number, scale| Cell::Decimal(Decimal::new(number, scale));
    for (limits, last, past, refusal) in [
        (base().integer(8, true), Cell::Int(127), Cell::Int(128), "holds only -128 to 127"),
        (Limits { characters: Some(2), ..base() }, text("éé"), text("abc"), "holds at most 2 characters"),
        (Limits { digits: Some((4, 2)), ..base() }, cents(1_230, 3), cents(1_234, 3), "keeps only 2 decimal"),
        (Limits { fraction: Fraction::digits(3), ..base() }, at(1_000), at(1_001), "keeps only 3 digits"),
    ] {
        assert_eq!(limits.check(&last), Ok(()));
        assert!(limits.check(&past).unwrap_err().starts_with(refusal), "{past:?}");
    }
}

#[test]
fn each_form_of_a_uuid_is_known_again() {
    use UuidForm::{Hyphenated, Simple, UpperHyphenated, UpperSimple};
    for form in [Hyphenated, UpperHyphenated, Simple, UpperSimple] {
        let stored = Cell::from(form.spell(uuid::Uuid::max()));
        assert!(UuidForm::of(&stored) == Some(form) && form.is_form_of(&stored), "{stored}");
    }
}

#[test]
fn another_spelling_is_told_from_a_loss() {
    use super::Respelling::{Interval, Members, Moment, Never, Number, Own};
    for (respelling, sent, stored, is_kept) in [
        (Number, "1e3", "1000.00", true),
        (Number, "1234.5", "$1,234.50", true),
        (Number, "0.125", "0.13", false),
        (Number, "007", "7", false),
        (Moment, "2024-01-31T12:00+02:00", "2024-01-31 10:00:00+00", true),
        (Moment, "2024-01-31T12:00+02:00", "2024-01-31 12:00:00", false),
        (Members, "b,a", "a,b", true),
        (Members, "a,c", "a", false),
        (Interval, "1.5 hours", "01:30:00", true),
        (Interval, "0.0000001 seconds", "00:00:00", false),
        (Own, "(1.50, 2)", "(1.5,2)", true),
        (Own, "(1.25,a)", "(1.3,a)", false),
        (Never, "a", "A", false),
    ] {
        assert_eq!(respelling.keeps(&text(sent), &text(stored)), is_kept, "{sent} as {stored}");
    }
    assert!(Never.keeps_each(&text(r#"{ a b , "c" }"#), &text(r#"{"a b",c}"#)));
    assert!(!Never.keeps_each(&text(r#"{"c "}"#), &text("{c}")));
}
