//! Which program the resolver behaves like.

use super::context::{CheckContext, cannot_send};
use super::{CheckResult, CheckValue};
use crate::grade::fingerprint::by_behaviour;

pub async fn check(context: &CheckContext<'_>) -> CheckResult {
    let program: &str = by_behaviour(context.client)
        .await
        .map_err(cannot_send)??
        .into();
    Ok(CheckValue::new(program, format!("behaves like {program}")))
}
