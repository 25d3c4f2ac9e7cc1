//! Each route, over HTTP.

use anyhow::Result;
use holdfast_tests::{Db, on_every_engine};
use serde_json::json;

use crate::client::order;
use crate::instance::{Instance, wait_until};

async fn an_order_is_placed_changed_shipped_and_removed(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    let placed = api.post(&order("A", "X", "2.50")).send().is(201);
    let id = placed.body["id"].as_str().unwrap();
    let path = &format!("/orders/{id}");
    assert_eq!(
        placed.body,
        json!({ "id": id, "name": "A", "label": "X", "quantity": "2.5", "shipments": [] })
    );
    assert_eq!([placed.header("location"), placed.header("etag")], [path, r#""1""#]);
    assert_eq!(api.get(path).is(200).body, placed.body);

    let changed = api.set_quantity(path, "999999999.999999").send().is(200);
    assert_eq!(changed.header("etag"), r#""2""#);
    let shipped = api.ship(path, "0.000001").send().is(201);
    let shown = api.get(path).is(200);
    assert_eq!((&shown.body, shown.header("etag")), (&shipped.body, r#""3""#));
    assert_eq!(shown.body["quantity"], "999999999.999999");
    assert_eq!(shown.each("shipments", "quantity"), ["0.000001"]);
    let stored = "SELECT name, version, (SELECT count(*) FROM shipments) FROM orders";
    assert_eq!(db.rows(stored).await?, ["A|3|1"]);

    api.call("DELETE", path).send().is(204);
    for call in
        [api.call("GET", path), api.call("DELETE", path), api.ship(path, "1"), api.set_quantity(path, "1")]
    {
        call.send().is(404);
    }
    assert_eq!(db.rows("SELECT count(*), (SELECT count(*) FROM shipments) FROM orders").await?, ["0|0"]);
    Ok(())
}

async fn an_orders_past_outlives_it(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    let (a, b) = (api.place("A", "X", "2"), api.place("B", "X", "3"));
    let first = api.get(&b).is(200).body;
    api.set_quantity(&a, "4").send().is(200);
    let shipped = api.ship(&b, "1").send().is(201).body;
    api.call("DELETE", &b).send().is(204);

    let newest = api.get(&format!("{b}/history?limit=2")).is(200);
    let cursor = newest.body["next_cursor"].as_str().unwrap();
    let oldest = api.get(&format!("{b}/history?cursor={cursor}")).is(200);
    assert_eq!(
        [newest.each("items", "kind"), oldest.each("items", "kind")],
        [["cancelled", "changed"], ["changed", "placed"]]
    );
    let scaled = &oldest.body["items"][0];
    assert_eq!(
        scaled["differences"],
        json!([{ "path": "quantity", "before": "Quantity(3)", "after": "Quantity(6)" }])
    );
    assert_eq!((&scaled["version"], &oldest.body["next_cursor"]), (&json!(2), &json!(null)));

    for (version, order) in [(1, first), (3, shipped)] {
        let past = api.get(&format!("{b}/versions/{version}")).is(200);
        assert_eq!((&past.body, past.header("etag")), (&order, &*format!("\"{version}\"")));
    }
    for version in ["0", "4", "5", "-1", "x", "18446744073709551615"] {
        api.get(&format!("{b}/versions/{version}")).is(404);
    }
    api.get(&format!("{b}/history?cursor=x")).is(400);
    api.get("/orders/00000000-0000-0000-0000-000000000000/history").is(404);
    Ok(())
}

async fn only_the_exact_name_is_taken(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    let longest = "🦀".repeat(200);
    let names = ["e", "E", "e ", "é", "🦀", "🐙", &longest];
    for name in names {
        api.place(name, "", "1");
        api.post(&order(name, "other", "2")).send().is(409);
    }
    assert_eq!(api.get("/orders").is(200).each("items", "name"), names);
    Ok(())
}

async fn pages_hold_each_order_of_the_exact_label_once(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    let first = api.place("A", "X", "1");
    for (name, label) in [("B", "x"), ("C", "X"), ("D", "X "), ("E", "X"), ("F", "")] {
        api.place(name, label, "1");
    }
    let page = api.get("/orders?label=X&limit=2").is(200);
    assert_eq!(page.each("items", "name"), ["A", "C"]);
    api.call("DELETE", &first).send().is(204);
    let cursor = page.body["next_cursor"].as_str().unwrap();
    let page = api.get(&format!("/orders?label=X&limit=2&cursor={cursor}")).is(200);
    assert_eq!(page.each("items", "name"), ["E"]);
    assert!(page.body["next_cursor"].is_null());

    for (label, name) in [("x", "B"), ("X%20", "D"), ("", "F")] {
        assert_eq!(api.get(&format!("/orders?label={label}")).is(200).each("items", "name"), [name]);
    }
    assert_eq!(api.get("/orders?label=%25").is(200).body, json!({ "items": [], "next_cursor": null }));
    Ok(())
}

async fn a_new_quantity_scales_the_exact_label(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    let a = api.place("A", "X", "3");
    for (name, label, quantity) in [("B", "X", "4"), ("C", "Y", "5"), ("D", "x", "1"), ("E", "X ", "1")] {
        api.place(name, label, quantity);
    }
    assert_eq!(api.set_quantity(&a, "6").send().is(200).body["quantity"], "6");
    assert_eq!(api.quantities(), ["6", "8", "5", "1", "1"]);
    api.set_quantity(&a, "2").send().is(200);
    assert_eq!(api.quantities(), ["2", "2.666667", "5", "1", "1"]);
    assert_eq!(db.rows("SELECT version FROM orders ORDER BY name").await?, ["3", "3", "1", "1", "1"]);
    Ok(())
}

async fn a_broken_rule_names_its_order_and_path(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    let (a, b) = (api.place("A", "X", "4"), api.place("B", "X", "8"));
    api.ship(&b, "5").send().is(201);
    for (call, path) in [
        (api.ship(&b, "3.000001"), "shipments"),
        (api.set_quantity(&b, "4"), "shipments"),
        (api.set_quantity(&a, "2"), "shipments"),
        (api.set_quantity(&a, "500000000"), "quantity"),
    ] {
        assert_eq!(call.send().breaks(&[path]).each("errors", "order"), [b.trim_start_matches("/orders/")]);
    }
    let paths = api.ship(&a, "0").send().is(422).each("errors", "path");
    assert!(matches!(&paths[..], [path] if path.starts_with("shipments[") && path.ends_with("].quantity")));
    assert_eq!(api.quantities(), ["4", "8"]);
    assert_eq!(db.rows("SELECT version FROM orders ORDER BY name").await?, ["1", "2"]);
    Ok(())
}

async fn if_match_admits_only_the_current_version(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    let (a, b) = (api.place("A", "X", "3"), api.place("B", "X", "4"));
    api.set_quantity(&a, "6").header("if-match", r#""1""#).send().is(200);

    // Scaling has moved the version of B.
    for stale in [r#""1""#, r#"W/"2""#, r#""02""#, r#""two""#, r#""99999999999999999999999""#] {
        for call in [api.set_quantity(&b, "1"), api.ship(&b, "1"), api.call("DELETE", &b)] {
            call.header("if-match", stale).send().is(412);
        }
    }
    assert_eq!(db.rows("SELECT version FROM orders").await?, ["2", "2"]);

    api.ship(&b, "1").header("if-match", r#""1", "2""#).send().is(201);
    let shipped = api.ship(&b, "1").header("if-match", "*").send().is(201);
    api.call("DELETE", &b).header("if-match", shipped.header("etag")).send().is(204);
    Ok(())
}

async fn an_idempotency_key_places_one_order(db: Db) -> Result<()> {
    let [api, other] = Instance::start_two(&db)?;
    let post = |api: &Instance, key, order| api.post(&order).header("idempotency-key", key).send();
    let first = post(&api, "k", order("A", "X", "1")).is(201);
    let again = post(&other, "k", order("A", "X", "1.0")).is(201);
    assert_eq!((&again.body, again.header("location")), (&first.body, first.header("location")));
    post(&api, "k", order("B", "X", "1")).is(422);

    // A request that fails leaves its key free.
    post(&api, "K", order("A", "X", "1")).is(409);
    post(&api, "K", order("C", "X", "1")).is(201);

    // A late repeat does not bring a removed order back.
    api.call("DELETE", first.header("location")).send().is(204);
    post(&api, "k", order("A", "X", "1")).is(404);
    assert_eq!(db.rows("SELECT name FROM orders").await?, ["C"]);
    Ok(())
}

async fn events_are_relayed_and_no_value_is_logged(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    let path = api.place("private name", "private label", "3");
    api.post(&order("private name", "", "1")).send().is(409);
    api.set_quantity(&path, "6").send().is(200);
    api.call("DELETE", &path).send().is(204);
    wait_until("three events are published", || Ok(api.log().matches("published an event").count() == 3))?;
    assert_eq!(
        db.rows("SELECT payload FROM holdfast_outbox ORDER BY seq").await?,
        [
            r#"{"kind":"placed","name":"private name","label":"private label","quantity":"3"}"#,
            r#"{"kind":"quantity_changed","from":"3","to":"6"}"#,
            r#"{"kind":"cancelled"}"#,
        ]
    );
    assert!(!api.log().contains("private"));
    Ok(())
}

async fn a_fault_of_the_server_is_logged_and_not_shown(db: Db) -> Result<()> {
    let api = Instance::start(&db)?;
    let path = api.place("A", "X", "3");
    db.sql("UPDATE orders SET quantity = -987654321").await?;
    assert_eq!(api.get(&path).is(500).body["detail"], "the server's log has the cause");
    api.wait_for_log("cannot load column `quantity`")?;
    assert!(!api.log().contains("987654321"));
    Ok(())
}

on_every_engine!(
    an_order_is_placed_changed_shipped_and_removed,
    only_the_exact_name_is_taken,
    pages_hold_each_order_of_the_exact_label_once,
    a_new_quantity_scales_the_exact_label,
    a_broken_rule_names_its_order_and_path,
    if_match_admits_only_the_current_version,
    an_idempotency_key_places_one_order,
    an_orders_past_outlives_it,
    events_are_relayed_and_no_value_is_logged,
    a_fault_of_the_server_is_logged_and_not_shown,
);
