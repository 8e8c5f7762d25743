//! Merges runs, a few slices at a time. Lookups use the inputs until the output is complete.

use rusqlite::Connection;

use super::{
    damage::{Damage, Place},
    log::Log,
    run::{FAN_IN, NUM_SLICES, Run, TOP_LEVEL},
};

/// Does the merging that one new run at level 0 calls for. Each level is merged twice as fast as
/// its inputs arrive, which is the same amount of work at every level.
pub fn advance(db: &Connection, log: &Log, damage: &mut Damage) -> rusqlite::Result<()> {
    (1..=TOP_LEVEL).try_for_each(|level| advance_level(db, log, level, damage))
}

fn advance_level(
    db: &Connection,
    log: &Log,
    level: u32,
    damage: &mut Damage,
) -> rusqlite::Result<()> {
    let runs = Run::list(db, log.space)?;
    let below = runs.iter().filter(|run| run.level == level - 1 && run.is_complete());
    let mut inputs: Vec<_> = below.take(FAN_IN as usize).collect();
    let mut output = match runs.iter().find(|run| run.level == level && !run.is_complete()) {
        Some(output) => output.clone(),
        None if inputs.len() < FAN_IN as usize => return Ok(()),
        None => {
            let covers = inputs[0].covers.start..inputs[inputs.len() - 1].covers.end;
            Run::create(db, log.space, level, covers)?
        }
    };
    // An input may have expired since the merge began, and a newer run must not take its place.
    inputs.retain(|input| input.covers.end <= output.covers.end);

    let num_slices = (2 * NUM_SLICES / FAN_IN.pow(level)).min(NUM_SLICES - output.num_slices);
    let slices = output.num_slices..output.num_slices + num_slices;
    let mut postings = Vec::new();
    for input in &inputs {
        for bucket in input.buckets_in(slices.clone()) {
            postings.extend(damage.avoid(Place::Run(input.id), |_| input.read_bucket(db, bucket))?);
        }
    }
    postings.retain(|posting| posting.position >= log.start);
    // The stable sort is the one that takes advantage of sorted stretches.
    postings.sort();
    output.extend(db, num_slices, &postings)?;
    if output.is_complete() {
        inputs.iter().try_for_each(|input| input.delete(db, damage))?;
    }
    Ok(())
}
