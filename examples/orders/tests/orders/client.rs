//! Talks HTTP to an instance.

use std::time::Duration;

use serde_json::{Value, json};
use ureq::Agent;
use ureq::http::{HeaderMap, Request, request};

use crate::instance::Instance;

#[must_use]
pub struct Call {
    head: request::Builder,
    body: Option<Vec<u8>>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    /// `Null` for an empty one.
    pub body: Value,
}

pub fn order(name: &str, label: &str, quantity: &str) -> Value {
    json!({ "name": name, "label": label, "quantity": quantity })
}

impl Instance {
    pub fn call(&self, method: &str, path: &str) -> Call {
        Call {
            head: Request::builder().method(method).uri(format!("http://{}{path}", self.address)),
            body: None,
        }
    }

    pub fn get(&self, path: &str) -> Reply {
        self.call("GET", path).send()
    }

    pub fn post(&self, order: &Value) -> Call {
        self.call("POST", "/orders").json(order.to_string())
    }

    /// Places an order, and returns its path.
    #[track_caller]
    pub fn place(&self, name: &str, label: &str, quantity: &str) -> String {
        self.post(&order(name, label, quantity)).send().is(201).header("location").to_owned()
    }

    pub fn set_quantity(&self, order: &str, quantity: &str) -> Call {
        self.call("PUT", &format!("{order}/quantity")).json(json!({ "quantity": quantity }).to_string())
    }

    pub fn ship(&self, order: &str, quantity: &str) -> Call {
        self.call("POST", &format!("{order}/shipments")).json(json!({ "quantity": quantity }).to_string())
    }

    /// Every order's quantity, oldest first.
    #[track_caller]
    pub fn quantities(&self) -> Vec<String> {
        self.get("/orders").is(200).each("items", "quantity")
    }
}

impl Call {
    pub fn header(self, name: &str, value: &str) -> Self {
        Self { head: self.head.header(name, value), ..self }
    }

    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: Some(body.into()), ..self }
    }

    pub fn json(self, body: impl Into<Vec<u8>>) -> Self {
        self.header("content-type", "application/json").body(body)
    }

    pub fn send(self) -> Reply {
        let settings = Agent::config_builder().http_status_as_error(false).proxy(None);
        let agent = Agent::from(settings.timeout_global(Some(Duration::from_secs(60))).build());
        let response = match self.body {
            Some(body) => agent.run(self.head.body(body).unwrap()),
            None => agent.run(self.head.body(()).unwrap()),
        };
        let (head, mut body) = response.unwrap().into_parts();
        let text = body.read_to_string().unwrap();
        let body = if text.is_empty() { Value::Null } else { serde_json::from_str(&text).expect(&text) };
        Reply { status: head.status.as_u16(), headers: head.headers, body }
    }
}

impl Reply {
    /// Checks the status, and that a failure comes as problem details.
    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.body);
        if status >= 400 {
            assert_eq!(self.header("content-type"), "application/problem+json");
            assert_eq!(self.body["status"], status);
            assert!(["type", "title", "detail"].iter().all(|member| self.body[member].is_string()));
        }
        self
    }

    /// Checks that it is a 422 with these paths.
    #[track_caller]
    pub fn breaks(self, paths: &[&str]) -> Self {
        let reply = self.is(422);
        assert_eq!(reply.each("errors", "path"), paths);
        reply
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }

    /// One text member of each object in a list.
    pub fn each(&self, list: &str, member: &str) -> Vec<String> {
        let objects = self.body[list].as_array().expect(list);
        objects.iter().map(|object| object[member].as_str().expect(member).to_owned()).collect()
    }
}
