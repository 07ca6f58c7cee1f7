//! `nfsload validate`: check a server's answers to every procedure.

use clap::Args;
use nfsload_engine::Error;
use nfsload_fleet::signals;

use crate::checks;
use crate::console::Console;
use crate::exit::Validity;
use crate::flags::NoLoadFlags;
use crate::progress::Progress;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload validate filer:/vol/test
      Check results, attributes and data; exit 3 if a check fails
  nfsload validate filer:/vol/test --nfs 2 --transport udp
      The same for NFSv2 over UDP
  nfsload validate filer:/vol/test --uid 1000 --gid 1000
      As a user who may write where root is squashed";

#[derive(Debug, Args)]
pub(super) struct Validate {
    #[command(flatten)]
    server: NoLoadFlags,
}

impl Validate {
    pub(super) fn execute(self) -> Result<Validity, Error> {
        let stop = signals::stop_flag(signals::CLEANING_UP)?;
        let (plan, console) = (self.server.plan()?, Console::Stdout);
        let (version, transport) = (plan.settings.version, plan.settings.netid());
        console.labelled("Protocol", &format!("NFSv{version} over {transport}"));
        if plan.server_cpu.is_some() {
            let note = "No target was given, so this checks the built-in server. \
                        To check yours: nfsload validate HOST:/EXPORT";
            console.labelled("Note", note);
        }
        plan.notes.iter().for_each(|note| console.labelled("Note", note));
        let mut progress = Progress::new(console);
        let mut session = signals::open_or_quit(plan.settings.clone(), stop, &mut progress)?;
        let passed = checks::run(&mut session, console);
        let closed = session.close(&mut progress);
        let validity = Validity::of(passed?);
        closed.map(|()| validity)
    }
}
