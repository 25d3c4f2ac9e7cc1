//! Whatever a client gets wrong is a 4xx with problem details, and writes nothing.

use anyhow::Result;
use holdfast_tests::{Db, on_every_engine};
use serde_json::json;

use crate::client::order;
use crate::instance::Instance;

/// The counts of orders, shipments and events.
const WRITTEN: &str =
    "SELECT count(*), (SELECT count(*) FROM shipments), (SELECT count(*) FROM holdfast_outbox) FROM orders";

async fn a_bad_value_is_refused_with_its_path(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    let path = api.place("A", "X", "5");
    for text in ["a\0b", "a\nb", &"n".repeat(201), &"n".repeat(70_000)] {
        api.post(&order(text, "X", "1")).send().breaks(&["name"]);
        api.post(&order("B", text, "1")).send().breaks(&["label"]);
    }
    let (digits, zeros) = ("9".repeat(28), "0".repeat(500_000));
    for quantity in
        ["", "-1", "one", "NaN", "1e400", "1_0", "1\0", "0.0000001", "1000000000", &digits, &zeros]
    {
        api.post(&order("B", "X", quantity)).send().breaks(&["quantity"]);
        api.set_quantity(&path, quantity).send().breaks(&["quantity"]);
        api.ship(&path, quantity).send().breaks(&["quantity"]);
    }
    api.post(&order(" ", "\0", "-1")).send().breaks(&["name", "label", "quantity"]);
    assert_eq!(db.rows(WRITTEN).await?, ["1|0|1"]);
    Ok(())
}

async fn a_bad_body_is_refused(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    let post = || api.call("POST", "/orders");
    for broken in [&b""[..], b"{", b"{\"name\": \"\xff\"}", br#"{"name": "\ud800"}"#, b"\0"] {
        post().json(broken).send().is(400);
    }
    for misshapen in [json!(null), json!({}), json!({ "name": "A", "label": "X", "quantity": 1.5 })] {
        api.post(&misshapen).send().is(422);
    }
    post().json(format!(r#"{{"unknown": {}"#, "[".repeat(100_000))).send().is(400);
    post().body(order("A", "X", "1").to_string()).send().is(415);
    post().json(" ".repeat(1024 * 1024 + 1)).send().is(413);
    assert_eq!(db.rows(WRITTEN).await?, ["0|0|0"]);
    Ok(())
}

async fn a_bad_address_method_or_query_is_refused(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    for path in ["/", "/orders/", "/orders/7", "/orders/%00", "/orders/%ff", "/orders/7/nothing"] {
        api.get(path).is(404);
    }
    assert_eq!(api.call("DELETE", "/orders").send().is(405).header("allow"), "POST,GET,HEAD");
    for query in
        ["cursor=", "cursor=AAAA", "cursor=%00", "limit=0", "limit=1001", "limit=-1", "label=a&label=b"]
    {
        api.get(&format!("/orders?{query}")).is(400);
    }
    api.get("/orders?label=%00").breaks(&["label"]);
    Ok(())
}

async fn a_bad_header_is_refused(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    let path = api.place("A", "X", "5");
    for tags in ["", "1", "\"", "\"1", "*, \"1\""] {
        api.set_quantity(&path, "1").header("if-match", tags).send().is(400);
    }
    let post = |key: &str| api.post(&order("B", "X", "1")).header("idempotency-key", key);
    for call in [post(""), post(&"k".repeat(256)), post("one").header("idempotency-key", "two")] {
        call.send().is(400);
    }
    assert_eq!(db.rows(WRITTEN).await?, ["1|0|1"]);
    Ok(())
}

on_every_engine!(
    a_bad_value_is_refused_with_its_path,
    a_bad_body_is_refused,
    a_bad_address_method_or_query_is_refused,
    a_bad_header_is_refused,
);
