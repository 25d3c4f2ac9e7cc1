//! `holdfast`: the public API, with its hook, its validation and its version check.

use anyhow::Result;
use async_trait::async_trait;
use holdfast::StoreRepository;
use holdfast::prelude::*;
use uuid::Uuid;

use crate::Contestant;
use crate::common::acme::{Company, Raise};

pub struct Library(pub StoreRepository<Company>);

#[async_trait]
impl Contestant for Library {
    async fn insert(&self, name: &str, departments: usize, employees: usize) -> Result<Uuid> {
        Ok(self.0.add(Company::new(name, departments, employees)).await?.id().into_key())
    }

    async fn load(&self, id: Uuid) -> Result<usize> {
        let company = self.0.get(Id::from_key(id)).await?;
        Ok(1 + company.departments().iter().map(|department| 1 + department.employees().len()).sum::<usize>())
    }

    async fn edit(&self, id: Uuid, raise: Raise) -> Result<()> {
        let mut company = self.0.get(Id::from_key(id)).await?;
        company.raise(raise);
        Ok(self.0.save(&mut company).await.map(drop)?)
    }
}
