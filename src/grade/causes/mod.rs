//! What is wrong with a resolver.

mod cause;
mod contrast;
mod diagnose;
mod diagnosis;

pub use cause::{Cause, Causes};
pub use contrast::{Contrasts, EdnsContrast, TestContrast, contrast};
pub use diagnose::{Symptoms, diagnose};
pub use diagnosis::Diagnosis;
