package io.flotilla.internal.step;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.graph.Graphs;
import io.flotilla.internal.sync.Barrier;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CopyOnWriteArrayList;
import org.tensorflow.Graph;
import org.tensorflow.Session;

/**
 * A worker's training ops, and how a newcomer enters a graph that has several.
 *
 * <p>No round of one op finds the others at rest, so such a newcomer cannot be handed the model in
 * a round. It enters at a barrier of all the ops instead. Workers make that when the program next
 * asks for the step count, because they then have the session and are between steps.
 */
public final class TrainingOps {
  private record Entry(Graph graph, TrainingOp op) {}

  private final List<Entry> entries = new CopyOnWriteArrayList<>();
  private volatile Barrier.Entry door = Barrier.Entry.NEWCOMERS;

  /**
   * Adds an op to a graph. All workers must add theirs in the same order.
   *
   * @param bridge the way to the other workers, if the job has any
   */
  public TrainingOp add(Graph graph, Blueprint blueprint, Optional<Bridge> bridge) {
    entries.removeIf(old -> Graphs.isClosed(old.graph));
    TrainingOp op =
        bridge
            .<TrainingOp>map(peers -> new LocalSgdStep(blueprint, peers, withPeers(graph)))
            .orElseGet(() -> SoloStep.of(blueprint));
    entries.add(new Entry(graph, op));
    if (withPeers(graph).size() > 1) {
      withPeers(graph).forEach(step -> step.bridge.markAsOneOfSeveral());
    }
    return op;
  }

  /**
   * Sets whether barriers let newcomers in. One that enters begins with its loop's next step, so it
   * must wait while the others are in the middle of a series of collectives.
   */
  public void setAdmitsNewcomers(boolean admits) {
    door = admits ? Barrier.Entry.NEWCOMERS : Barrier.Entry.NOBODY;
  }

  /** Returns whether a graph has any. */
  public boolean existIn(Graph graph) {
    return entries.stream().anyMatch(entry -> entry.graph.equals(graph));
  }

  /** Synchronizes each op of a session's graph. This lets in the newcomers that wait. */
  public void synchronizeAll(Session session) {
    List<LocalSgdStep> steps = withPeers(session.graph());
    Barrier.Entry later = mustEnter(steps) ? Barrier.Entry.ENTERED : Barrier.Entry.NOBODY;
    for (int i = 0; i < steps.size(); i++) {
      steps.get(i).synchronize(session, i == 0 ? door : later);
    }
  }

  /** Synchronizes some of the ops. A newcomer must first get the state of all. */
  public void synchronize(Session session, List<TrainingOp> some) {
    List<LocalSgdStep> steps = withPeers(session.graph());
    if (mustEnter(steps)) {
      synchronizeAll(session);
    }
    Barrier.Entry entry = steps.size() == 1 ? door : Barrier.Entry.NOBODY;
    steps.stream().filter(some::contains).forEach(step -> step.synchronize(session, entry));
  }

  /**
   * Makes the barrier if it is due. A newcomer asks for it only after a step of its own, so that it
   * does none of what its program does before the loop as a member.
   */
  public void admitNewcomers(Session session) {
    List<LocalSgdStep> steps = entries.size() > 1 ? withPeers(session.graph()) : List.of();
    if (mustEnter(steps)
        ? steps.stream().anyMatch(step -> step.bridge.hasSteppedAlone())
        : steps.size() > 1 && steps.get(0).bridge.group().isBarrierAwaited()) {
      synchronizeAll(session);
    }
  }

  private static boolean mustEnter(List<LocalSgdStep> steps) {
    return steps.size() > 1 && steps.get(0).bridge.group().isNewcomer();
  }

  private List<LocalSgdStep> withPeers(Graph graph) {
    return entries.stream()
        .filter(entry -> entry.graph.equals(graph))
        .map(Entry::op)
        .filter(LocalSgdStep.class::isInstance)
        .map(LocalSgdStep.class::cast)
        .toList();
  }
}
