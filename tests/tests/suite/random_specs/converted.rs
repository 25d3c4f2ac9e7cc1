//! The fields of a shop that reach their columns through a conversion.

use std::collections::BTreeSet;
use std::net::IpAddr;

use chrono::{DateTime, SubsecRound, Utc};
use holdfast::prelude::*;
use rust_decimal::Decimal;

use super::Draw;

#[derive(Clone, Debug, PartialEq, ValueObject)]
pub struct Records {
    seen: Option<DateTime<Utc>>,
    host: IpAddr,
    sizes: Option<BTreeSet<i32>>,
    floor: Option<i32>,
    budget: Decimal,
    stars: Option<Stars>,
}

impl Records {
    pub fn draw(draw: &mut Draw) -> Self {
        Self {
            seen: draw.maybe(Draw::moment).map(|at| at.trunc_subsecs(3)),
            host: host(draw),
            sizes: draw.maybe(sizes),
            floor: draw.maybe(Draw::number),
            budget: draw.decimal(),
            stars: draw.maybe(stars),
        }
    }

    pub fn random_spec(draw: &mut Draw, _: u8) -> Spec<Self> {
        let field = Self::fields();
        match draw.rng.u8(..16) {
            0..4 => draw.ordered(&field.seen, Draw::moment),
            4..6 => draw.equality(&field.host, host),
            6..8 => draw.equality(&field.sizes, sizes),
            8..10 => draw.equality(&field.floor, Draw::number),
            10..12 => draw.ordered(&field.stars, stars),
            12..15 => draw.among(&[field.seen.is_none(), field.sizes.is_none(), field.floor.is_some()], &[]),
            _ => {
                draw.may_be_refused = true;
                draw.equality(&field.budget, Draw::decimal)
            }
        }
    }
}

fn host(draw: &mut Draw) -> IpAddr {
    draw.among(&["192.0.2.1", "192.0.2.10", "2001:db8::a"], &["::"]).parse().unwrap()
}

fn sizes(draw: &mut Draw) -> BTreeSet<i32> {
    draw.several(2, Draw::number)
}

fn stars(draw: &mut Draw) -> Stars {
    Stars(draw.number())
}

/// It is stored as tens.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Stars(pub i32);

impl From<Stars> for i64 {
    fn from(stars: Stars) -> Self {
        Self::from(stars.0) * 10
    }
}

impl TryFrom<i64> for Stars {
    type Error = std::num::TryFromIntError;

    fn try_from(tens: i64) -> Result<Self, Self::Error> {
        (tens / 10).try_into().map(Self)
    }
}

/// `None` is stored as the least number.
pub fn to_floor(floor: &Option<i32>) -> anyhow::Result<i32> {
    Ok(floor.unwrap_or(i32::MIN))
}

pub fn from_floor(floor: i32) -> anyhow::Result<Option<i32>> {
    Ok((floor != i32::MIN).then_some(floor))
}
