//! `workload`: the record of a collection's queries.

use anyhow::Result;
use indicatif::HumanCount;
use kakera_proto::v1::{ClearWorkloadRequest, GetWorkloadRequest, QueryShape};

use super::Store;
use crate::{
    args::partition::Workload,
    output::Output,
    report::{self, counted},
    workload,
};

pub async fn run(store: &Store, out: &mut Output, arguments: &Workload) -> Result<()> {
    let (name, collection) = (&arguments.name, arguments.name.clone());
    if arguments.clear {
        store.partitions().clear_workload(ClearWorkloadRequest { collection }).await?;
        report::line(format_args!("forgot the queries of {name}"));
        return Ok(());
    }
    let reply = store.partitions().get_workload(GetWorkloadRequest { collection }).await?;
    let reply = reply.into_inner();
    let (mut queries, mut all_asked, mut all_reached) = (Vec::new(), 0.0, 0.0);
    for QueryShape { query, reached } in reply.shapes {
        let mut query = query.unwrap_or_default();
        all_asked += query.frequency;
        all_reached += reached;
        if arguments.reached {
            query.frequency = reached;
        }
        queries.push(query);
    }
    queries.sort_by(|left, right| right.frequency.total_cmp(&left.frequency));
    out.write(queries.iter().map(workload::line).collect::<String>()).await?;
    out.drain().await?;
    report::line(format_args!(
        "{}, asked {}, of which {} reached the nodes{}",
        counted(queries.len() as u64, "query shape"),
        counted(f64::round(all_asked) as u64, "time"),
        HumanCount(f64::round(all_reached) as u64),
        if reply.automatic { "; repartitioning is automatic" } else { "" },
    ));
    Ok(())
}
