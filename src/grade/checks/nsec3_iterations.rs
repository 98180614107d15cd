//! Up to how many NSEC3 iterations the resolver validates a denial (RFC 5155, section 10.3; RFC
//! 9276, section 3.2).

use futures_util::future::try_join_all;

use super::context::{CheckContext, Validation};
use super::{CheckResult, CheckValue, Unknown};
use crate::dns::RecordType;
use crate::grade::client::Servfail;

/// Each number of iterations has a child zone in zones/children.toml.
const STEPS: [u16; 10] = [0, 1, 10, 25, 50, 100, 150, 200, 250, 500];
/// The highest limit among the defaults of the common resolvers.
const USUAL_LIMIT: u16 = 150;

pub async fn check(context: &CheckContext<'_>) -> CheckResult {
    context.needs_steady_validation()?;
    let validations = STEPS.map(async |count| {
        context
            .validation(
                &context.in_zone(&format!("nsec3-{count}"), RecordType::TLSA)?,
                false,
                Servfail::Possible,
            )
            .await
    });
    let validations = try_join_all(validations).await?;
    let validated = validations
        .iter()
        .take_while(|&&validation| validation == Validation::Validated)
        .count();
    let limit = *STEPS[..validated]
        .last()
        .ok_or(Unknown::NoValidatedDenial)?;
    let text = match STEPS.get(validated).zip(validations.get(validated)) {
        Some((next, Validation::Passed)) => {
            format!("validates up to {limit}, and treats {next} as unsigned")
        }
        Some((next, _)) => format!("validates up to {limit}, and fails at {next}"),
        None => format!("validates {limit} and perhaps more"),
    };
    Ok(CheckValue::new(limit, text).problem_if(limit > USUAL_LIMIT))
}
