//! Cells as JSON, with nothing lost. None becomes an object, which a merge patch would look into.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use holdfast_domain::BoxError;
use serde_json::Value as Json;

use crate::value::{Cell, Kind};

/// `None` for one that would not come back.
pub(super) fn to_json(cell: &Cell) -> Option<Json> {
    Some(match cell {
        Cell::Null => Json::Null,
        Cell::Bool(value) => (*value).into(),
        Cell::Int(number) => serde_json::Number::from_i128(*number)?.into(),
        // JSON has no NaN, and takes the two zeros for one.
        Cell::Float(number) if number.is_finite() && (*number != 0.0 || number.is_sign_positive()) => {
            (*number).into()
        }
        Cell::Bytes(bytes) => STANDARD.encode(bytes).into(),
        Cell::DateTime(moment) => format!("{moment:?}").into(),
        Cell::Other(value) => {
            #[cfg(feature = "postgres")]
            if let (sea_orm::Value::Array(ty, _), Some(elements)) = (&**value, cell.elements()) {
                let name = serde_json::to_value(ty).ok();
                return std::iter::once(name).chain(elements.map(|element| to_json(&element))).collect();
            }
            let text = serde_json::to_string(value).ok()?;
            (serde_json::from_str::<sea_orm::Value>(&text).ok()? == **value).then_some(text)?.into()
        }
        _ => cell.to_text().into(),
    })
}

pub(super) fn from_json(json: &Json, kind: Kind) -> Result<Cell, BoxError> {
    let misfit = || "the value is not of the kind that the legend gives";
    Ok(match (json, kind) {
        (Json::Bool(value), Kind::Bool) => Cell::Bool(*value),
        (Json::Number(number), Kind::Int) => Cell::Int(number.as_i128().ok_or_else(misfit)?),
        (Json::Number(number), Kind::Float) => Cell::Float(number.as_f64().ok_or_else(misfit)?),
        (Json::String(text), Kind::Float) => Cell::Float(text.parse()?),
        (Json::String(text), Kind::Decimal) => Cell::Decimal(rust_decimal::Decimal::from_str_exact(text)?),
        (Json::String(text), Kind::Text) => Cell::Text(text.clone()),
        (Json::String(text), Kind::Bytes) => Cell::Bytes(STANDARD.decode(text)?),
        (Json::String(text), Kind::Uuid) => Cell::Uuid(text.parse()?),
        (Json::String(text), Kind::Date) => Cell::Date(text.parse()?),
        (Json::String(text), Kind::Time) => Cell::Time(text.parse()?),
        (Json::String(text), Kind::DateTime | Kind::Instant) => Cell::DateTime(text.parse()?),
        (Json::String(text), Kind::Json) => Cell::Json(serde_json::from_str(text)?),
        (Json::String(text), Kind::Other) => Cell::Other(serde_json::from_str(text)?),
        #[cfg(feature = "postgres")]
        (Json::Array(items), Kind::Other) => {
            let (name, items) = items.split_first().ok_or_else(misfit)?;
            let ty: sea_orm::sea_query::ArrayType = serde_json::from_value(name.clone())?;
            let element = |item| from_json(item, Kind::of(&ty))?.into_value(ty.clone());
            let elements = items.iter().map(element).collect::<Result<_, _>>()?;
            sea_orm::Value::Array(ty, Some(Box::new(elements))).into()
        }
        _ => return Err(misfit().into()),
    })
}

#[cfg(test)]
mod tests {
    use chrono::{NaiveDate, NaiveDateTime, NaiveTime};
    use serde_json::json;

    use super::{Cell, Kind, from_json, to_json};

    #[test]
    fn the_extremes_of_each_kind_come_back() {
        let floats = [f64::NAN, f64::NEG_INFINITY, -0.0, 0.0, 0.1 + 0.2, f64::MAX, 5e-324];
        let leap = NaiveTime::from_hms_nano_opt(23, 59, 59, 1_500_000_001).unwrap();
        let cells = [
            (Cell::Int(u64::MAX.into()), Kind::Int),
            (Cell::Int(i64::MIN.into()), Kind::Int),
            (Cell::Decimal("1.500".parse().unwrap()), Kind::Decimal),
            (Cell::Decimal(rust_decimal::Decimal::MIN), Kind::Decimal),
            (Cell::Text("\0\"null\" \u{1f600} ".into()), Kind::Text),
            (Cell::Bytes(vec![0, 255, 254]), Kind::Bytes),
            (Cell::Date(NaiveDate::MIN), Kind::Date),
            (Cell::Time(leap), Kind::Time),
            (Cell::DateTime(NaiveDateTime::MAX), Kind::Instant),
            (Cell::Json(json!(null).into()), Kind::Json),
            (Cell::Json(json!({"a": null, "b": [1.0, 1]}).into()), Kind::Json),
        ];
        for (cell, kind) in floats.map(|it| (Cell::Float(it), Kind::Float)).into_iter().chain(cells) {
            let stored = serde_json::from_str(&to_json(&cell).unwrap().to_string()).unwrap();
            assert_eq!(format!("{:?}", from_json(&stored, kind).unwrap()), format!("{cell:?}"));
        }
    }
}
