//! `--format path` and `--format label`: the program finds the nodes, and the column kernels say
//! where they are.

use std::sync::Arc;

use kakera_block::Node;
use kakera_execute::{Output, stored::StoredTree};
use kakera_fragment_node::threads;
use kakera_model::{Error, Fault, Flow, Item, memory::Charge};
use kakera_proto::v1::QueryRequest;
use kakera_xpath::{Expr, Start};
use tokio::sync::oneshot;
use tonic::Status;

use super::{Execution, worker::Event};
use crate::query::{Asking, Service};

#[derive(Default)]
struct Found {
    nodes: Vec<Node>,
    charge: Charge,
}

impl Output for Found {
    fn item(&mut self, item: &Item) -> kakera_model::Result<Flow> {
        let is_next = |node: &kakera_model::Node| {
            node.tree().rank() == 0 && self.nodes.last().is_none_or(|it| it.start < node.id().order)
        };
        if let Item::Node(node) = item
            && let Some(stored) = node.tree().downcast::<StoredTree>().filter(|_| is_next(node))
        {
            self.charge.grow(2 * size_of::<Node>())?;
            self.nodes.push(stored.block_node(node.id())?);
            return Ok(Flow::Continue);
        }
        let cause = "--format path and --format label need a query that gives nodes of the \
                     collection in document order; this one takes xml, text or count";
        Err(Error::from_parts(Fault::Query, None, cause))
    }
}

impl Execution {
    pub(super) async fn places(
        self,
        service: &Service,
        request: QueryRequest,
    ) -> Result<Asking, Status> {
        let (snapshot, (reply, nodes)) = (self.snapshot().clone(), oneshot::channel());
        let mut worker = self.start(|evaluator, _| {
            let mut found = Found::default();
            evaluator.run(&mut found).map(|()| drop(reply.send(found.nodes)))
        })?;
        if let Event::Done(outcome) = worker.next().await? {
            outcome?;
        }
        let nodes = nodes.await.map_err(|_| threads::lost())?;
        let (request, all) =
            (QueryRequest { no_cache: true, ..request }, Expr::Path(Start::Root, Vec::new()));
        let question =
            service.questions.get(&service.shared, &snapshot, request, Some(&all)).await?;
        Ok(Asking {
            service: service.clone(),
            snapshot,
            question: Arc::new(question.about(&nodes)),
        })
    }
}
