//! The null back end's longer results, encoded when first asked for and then copied.

use super::compound::Ran;
use crate::output::Output;

/// A client asks only a few different questions.
const KEPT: usize = 16;

/// Each thread has its own.
#[derive(Clone, Default)]
pub(crate) struct Canned {
    pub(super) attributes: Answers,
    pub(super) listings: Answers,
}

/// The attributes that were asked for, and the limit on the result's size.
type Question = (u64, u32);

#[derive(Clone, Default)]
pub(super) struct Answers(Vec<(Question, Vec<u8>)>);

impl Answers {
    #[inline(always)]
    pub(super) fn copy(
        &mut self,
        question: Question,
        out: &mut Output<'_>,
        answer: impl FnOnce(&mut Output<'_>) -> Ran,
    ) -> Ran {
        match self.0.iter().find(|known| known.0 == question) {
            Some((_, bytes)) => _ = out.bytes(bytes),
            None => self.learn(question, out, answer)?,
        }
        Ok(())
    }

    #[cold]
    fn learn(
        &mut self,
        question: Question,
        out: &mut Output<'_>,
        answer: impl FnOnce(&mut Output<'_>) -> Ran,
    ) -> Ran {
        let start = out.position();
        answer(out)?;
        if self.0.len() == KEPT {
            self.0.clear();
        }
        self.0.push((question, out.since(start).to_vec()));
        Ok(())
    }
}
