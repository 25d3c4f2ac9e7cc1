//! A soft removal stores its aggregate, so rules see all that it stores.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_store};

use crate::ledger::Log;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Invoice {
    id: Id<Invoice>,
    amount: i64,
    is_void: bool,
}

impl PrepareForSave for Invoice {
    fn before_removal(&self, _: &SaveContext<Self>) -> Result<(), Violation> {
        if self.amount > 100 { Err(Violation::new("is too large to void")) } else { Ok(()) }
    }
}

model!(invoice in "invoice" { #[sea_orm(primary_key)] pub id: Uuid, pub amount: i64, pub is_void: bool, pub version: i32 });

mapping! {
    struct InvoiceMapping;
    Invoice => invoice::Model { id, amount, is_void, version(version) }
}

async fn invoices(db: &Db, log: &Log) -> Result<impl Repository<Invoice> + use<>> {
    let report = async |changes: Changes<Invoice>, save: &mut Save| {
        for change in changes.iter() {
            let states = [change.original(), change.current(), change.soft_deleted()];
            let states = states.map(|state| state.map(|invoice| (invoice.amount, invoice.is_void)));
            save.attached::<Log>().expect("a log").push(format!("{:?} {states:?}", change.kind()));
        }
        Ok(())
    };
    let rules = Rules::new().soft_delete_flag(Invoice::fields().is_void);
    let rules = rules.rule("during", report).before_commit("after", report);
    Ok(db.any_store(SqlStore::builder().map(InvoiceMapping), rules).await?.with(log.clone()).repository())
}

async fn an_edit_before_a_soft_removal_is_a_change_of_its_own(db: Db) -> Result<()> {
    let log = Log::default();
    let invoices = invoices(&db, &log).await?;
    let invoice = invoices.add(Invoice { id: Id::new(), amount: 10, is_void: false }).await?;
    log.take();
    invoices.remove(&invoice).await?;
    assert_eq!(log.take(), ["Removed [Some((10, false)), None, Some((10, true))]"].repeat(2));

    let mut invoice = invoices.restore(invoice.id()).await?;
    log.take();
    invoice.amount = 99;
    invoices.remove(&invoice).await?;
    let changes = [
        "Changed [Some((10, false)), Some((99, false)), None]",
        "Removed [Some((99, false)), None, Some((99, true))]",
    ];
    assert_eq!(log.take(), changes.repeat(2));
    assert_eq!(invoices.restore(invoice.id()).await?.amount, 99);
    Ok(())
}

async fn setting_the_mark_by_hand_asks_for_the_veto_too(db: Db) -> Result<()> {
    let invoices = invoices(&db, &Log::default()).await?;
    let mut invoice = invoices.add(Invoice { id: Id::new(), amount: 500, is_void: false }).await?;
    invoice.is_void = true;
    let refused = expect_error!(invoices.save(&mut invoice).await, Invalid);
    assert_eq!(refused.to_string(), format!("Invoice {}: is too large to void", invoice.id));
    invoice.amount = 5;
    invoices.save(&mut invoice).await?;
    assert!(!invoices.exists(invoice.id()).await?);
    Ok(())
}

on_every_store!(
    an_edit_before_a_soft_removal_is_a_change_of_its_own,
    setting_the_mark_by_hand_asks_for_the_veto_too
);
