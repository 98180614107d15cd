//! What is wrong with a resolver.

mod cause;
mod contrast;
mod diagnose;

pub use cause::{Cause, Causes, Diagnosis};
pub use contrast::{Contrasts, EdnsContrast, TestContrast, contrast};
pub use diagnose::{Symptoms, diagnose};
