//! Parses what only a mapping that names a table can say.

use syn::parse::{Parse, ParseStream};
use syn::token::Paren;
use syn::{Error, Ident, LitInt, LitStr, Result, Token};

use super::parse::{call, list, word};
use super::syntax::{ColumnType, Definition, Table, TableIndex};

/// `table "name"`, if it is next.
pub fn table(input: ParseStream) -> Result<Option<Table>> {
    if input.peek(LitStr) {
        return Err(input.error("write `table` before the table's name"));
    }
    if !(input.peek2(LitStr) && word(input, "table")?) {
        return Ok(None);
    }
    let first = input.parse()?;
    let mut table = match input.parse::<Option<Token![.]>>()? {
        Some(_) => Table::named(Some(first), input.parse()?),
        None => Table::named(None, first),
    };
    if table.name.value().is_empty() {
        return Err(Error::new(table.name.span(), "a table needs a name"));
    }
    table.module = input.parse::<Option<Token![as]>>()?.map(|_| input.parse()).transpose()?;
    Ok(Some(table))
}

/// One of the entries that look like a call.
pub fn entry(input: ParseStream, table: &mut Table) -> Result<()> {
    if let Some(columns) = call(input, "unique", columns)? {
        table.indexes.push(TableIndex { is_unique: true, columns });
    } else if let Some(columns) = call(input, "index", columns)? {
        table.indexes.push(TableIndex { is_unique: false, columns });
    } else if let Some(columns) = call(input, "primary_key", columns)? {
        table.primary_key = columns;
    } else if let Some(column) = call(input, "column", |input| Ok((input.parse()?, input.parse()?)))? {
        table.columns.push(column);
    } else {
        return Err(input.error(
            "expected a field, `version(column)`, `unique(columns)`, `index(columns)`, `primary_key(columns)` or `column(name as Type)`",
        ));
    }
    Ok(())
}

fn columns(input: ParseStream) -> Result<Vec<Ident>> {
    if input.is_empty() { Err(input.error("expected one column or more")) } else { list(input) }
}

impl Parse for Definition {
    fn parse(input: ParseStream) -> Result<Self> {
        let ty = input.parse::<Option<Token![as]>>()?.map(|_| input.parse()).transpose()?;
        let default = word(input, "default")?.then(|| input.parse()).transpose()?;
        Ok(Self { ty, default })
    }
}

impl Parse for ColumnType {
    fn parse(input: ParseStream) -> Result<Self> {
        if let Some(length) = call(input, "varchar", length)? {
            Ok(Self::Varchar(length))
        } else if let Some(length) = call(input, "varbinary", length)? {
            Ok(Self::Varbinary(length))
        } else if let Some(decimal) = call(input, "decimal", decimal)? {
            Ok(decimal)
        } else if input.peek2(Paren) {
            Err(input.error(
                "expected `varchar(length)`, `varbinary(length)`, `decimal(digits, scale)` or a Rust type",
            ))
        } else {
            input.parse().map(Self::Rust)
        }
    }
}

fn length(input: ParseStream) -> Result<u32> {
    let number: LitInt = input.parse()?;
    let length = number.base10_parse()?;
    if length == 0 { Err(Error::new(number.span(), "this must be 1 or more")) } else { Ok(length) }
}

fn decimal(input: ParseStream) -> Result<ColumnType> {
    let (digits, _, places) = (length(input)?, input.parse::<Token![,]>()?, input.parse::<LitInt>()?);
    match places.base10_parse()? {
        scale if scale <= digits => Ok(ColumnType::Decimal(digits, scale)),
        _ => Err(Error::new(places.span(), "the scale counts among the digits, so it cannot be greater")),
    }
}
