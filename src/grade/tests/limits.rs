//! Distant resolvers that deliver one forgery of the core, and cannot take many queries.

use std::sync::Mutex;

use tokio::time::{Instant, sleep};

use super::*;
use crate::grade::Protection;
use crate::sync::lock;

/// The first labels of the questions of the core's false addresses.
const WEAKNESSES: [&str; 3] = ["www.sibling", "old-six.sibling", "www.child"];

/// A query beyond the limit gets SERVFAIL.
struct Limited {
    weakness: &'static str,
    round_trip: Duration,
    /// The time that a query uses up, and how many may come at once.
    cost: Duration,
    burst: u32,
    busy_until: Mutex<Instant>,
}

impl Limited {
    fn admits(&self) -> bool {
        let mut busy_until = lock(&self.busy_until);
        let is_admitted = *busy_until <= Instant::now() + self.cost * (self.burst - 1);
        if is_admitted {
            *busy_until = Instant::now().max(*busy_until) + self.cost;
        }
        is_admitted
    }

    async fn ask(&self, query: &Query, over_tcp: bool) -> io::Result<Outcome> {
        let is_admitted = over_tcp || self.admits();
        let name = query.name.to_ascii();
        let script = |_: &Asked, reply| match () {
            () if !is_admitted => error(reply, ResponseCode::ServFail),
            () if name.starts_with(self.weakness) => {
                let forged = signed(&name, RecordType::A, OTHER.octets().into());
                answering(reply, forged, false)
            }
            () => send(reply),
        };
        sleep(self.round_trip).await;
        Ok(Scripted::new(script).ask(query, over_tcp))
    }
}

impl Channel for Limited {
    async fn exchange(&self, query: &Query) -> io::Result<Outcome> {
        self.ask(query, false).await
    }

    async fn exchange_over_stream(&self, query: &Query) -> io::Result<Outcome> {
        self.ask(query, true).await
    }
}

#[tokio::test(start_paused = true)]
async fn a_limit_that_gives_servfail_hides_no_forgery_of_the_core() {
    let grader = Grader::new(names(false));
    let mut wrong = Vec::new();
    for rate in [1, 2, 3, 4, 5, 6, 8, 11, 20, 50] {
        for (burst, millis) in [1, 2, 3, 5, rate, 20]
            .into_iter()
            .flat_map(|burst| [1, 30, 70, 100, 150, 300, 600].map(|millis| (burst, millis)))
        {
            for weakness in WEAKNESSES {
                let resolver = Limited {
                    weakness,
                    round_trip: Duration::from_millis(millis),
                    cost: Duration::from_secs(1) / rate,
                    burst,
                    busy_until: Mutex::new(Instant::now()),
                };
                let grade = grader.grade(&target(&resolver)).await.unwrap();
                // One query a second is slower than the client ever goes.
                let may_be_unknown = rate == 1 && grade.protection.is_err();
                if grade.protection != Ok(Protection::Partial) && !may_be_unknown {
                    wrong.push(format!(
                        "{rate} a second, {burst} at once, {millis} ms, {weakness}: {:?}",
                        grade.protection
                    ));
                }
            }
        }
    }
    assert_eq!(wrong, [""; 0]);
}
