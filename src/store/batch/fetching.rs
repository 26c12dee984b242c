//! The nightly job's part in a source that is in a bucket. The worker sees only the copies in the scratch folder.

use super::job::Batch;
use super::messages::{Reply, WorkKind, WorkOrder};
use crate::base::Result;
use crate::store::fetch::Fetched;
use crate::store::folder::manifest::SourceFile;
use crate::store::tree::is_inside;

/// Fetches the files that an order needs.
pub fn fetch_for(batch: &Batch, order: &WorkOrder) -> Result<Fetched> {
    let owners = match &order.kind {
        WorkKind::Store { unless_in, .. } => &unless_in[..],
        _ => &[],
    };
    let files = [&order.relative]
        .into_iter()
        .chain(&order.companions)
        .chain(owners);
    let urls = files
        .filter(|file| is_inside(&file.0))
        .map(|file| batch.source.join(&file.0));
    let as_scene = match order.kind {
        WorkKind::Pack { .. } => false,
        WorkKind::Store { .. } => !owners.is_empty(),
        _ => true,
    };
    let fetched = Fetched::new(&Vec::from_iter(urls), as_scene, batch.scratch_size)?;
    match order.kind {
        // A pack goes on without the files that cannot be read.
        WorkKind::Pack { .. } => Ok(fetched),
        _ => fetched.whole(),
    }
}

/// Returns what the worker would say in a dry run, as far as names tell. Nothing is fetched for that.
pub fn dry_reply(order: WorkOrder) -> Reply {
    match order.kind {
        WorkKind::FindStacks => Reply::Stacks(Vec::new()),
        _ => Reply::WouldCompress(
            [order.relative]
                .into_iter()
                .chain(order.companions)
                .collect(),
        ),
    }
}

/// Makes a reply speak of the objects, with their own stamps, in place of their copies.
pub fn translate(batch: &Batch, fetched: &Fetched, reply: &mut Reply) {
    let restamp = |files: &mut [SourceFile]| {
        for file in files {
            file.stamp = fetched
                .stamp_of(&batch.source.join(&file.path.0))
                .unwrap_or(file.stamp);
        }
    };
    let reword = |text: &mut String| *text = fetched.reworded(text);
    match reply {
        Reply::Needs(files) => files
            .iter_mut()
            .for_each(|file| file.0 = fetched.url_of(&file.0)),
        Reply::Unchanged(files) => restamp(files),
        Reply::Compressed {
            archived, broken, ..
        } => {
            restamp(&mut archived.source_files);
            archived.notices.iter_mut().chain(broken).for_each(reword);
        }
        Reply::Packed(pack) => {
            restamp(&mut pack.files);
            for (file, error) in &mut pack.failures {
                let cause = fetched.failures.get(&batch.source.join(&file.0));
                *error = cause.map_or_else(|| fetched.reworded(error), ToString::to_string);
            }
        }
        Reply::Failed(error) => reword(error),
        _ => {}
    }
}
