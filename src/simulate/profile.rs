//! How a simulated host departs from a perfect resolver.

use hickory_proto::op::Message;
use hickory_proto::rr::{Record, RecordType};

use crate::dns::ResponseCode;

/// One fault or habit of a simulated host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quirk {
    // What it does about DNSSEC, if it does not validate.
    PassesSignatures,
    StripsSignatures,
    Permissive,
    ValidatesOnRequest,
    OutdatedRootKey,
    AcceptsUnsigned,
    // Faults that the 13 tests find.
    NoTcp,
    Truncates,
    LosesLargeReplies,
    LosesDname,
    LosesNewTypes,
    LosesNsec3,
    ForgetsAdOnDs,
    ClaimsAdOnErrors,
    FallsSilent,
    KnowsOnlyOrg,
    // Ways of answering the probe.
    RepliesFromOtherPort,
    RepliesFromOtherAddress,
    RepliesThrice,
    NeverReplies,
    ServesOnlyItsNetwork,
    Refuses,
    Advertises,
    CutsReplies,
}

/// Bends a correct response.
pub fn distort(quirks: &[Quirk], response: &mut Message) {
    let asked = response.queries.first().map(|query| query.query_type());
    for quirk in quirks {
        match quirk {
            Quirk::StripsSignatures => remove(
                response,
                &[RecordType::RRSIG, RecordType::NSEC, RecordType::NSEC3],
            ),
            Quirk::LosesDname => remove(response, &[RecordType::DNAME]),
            Quirk::LosesNsec3 => remove(response, &[RecordType::NSEC3]),
            Quirk::LosesNewTypes | Quirk::ClaimsAdOnErrors if asked == Some(RecordType::TLSA) => {
                response.answers.clear();
                response.metadata.response_code = ResponseCode::NotImp;
                response.metadata.authentic_data = *quirk == Quirk::ClaimsAdOnErrors;
            }
            Quirk::ForgetsAdOnDs if asked == Some(RecordType::DS) => {
                response.metadata.authentic_data = false
            }
            _ => {}
        }
    }
}

pub fn remove(response: &mut Message, types: &[RecordType]) {
    let stays = |record: &Record| !types.contains(&record.record_type());
    response.answers.retain(stays);
    response.authorities.retain(stays);
}
