package io.flotilla.internal.step;

import io.flotilla.internal.graph.Graphs;
import java.util.List;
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
  private record Entry(Graph graph, LocalSgdStep step) {}

  private final List<Entry> entries = new CopyOnWriteArrayList<>();

  /** Adds an op. All workers must add theirs in the same order. */
  public void add(Graph graph, LocalSgdStep step) {
    entries.removeIf(old -> Graphs.isClosed(old.graph));
    entries.add(new Entry(graph, step));
    if (of(graph).size() > 1) {
      of(graph).forEach(LocalSgdStep::markAsOneOfSeveral);
    }
  }

  /** Returns whether a graph has any. */
  public boolean existIn(Graph graph) {
    return !of(graph).isEmpty();
  }

  /** Synchronizes each op of a session's graph. This lets in the newcomers that wait. */
  public void synchronizeAll(Session session) {
    List<LocalSgdStep> steps = of(session.graph());
    if (mustEnter(steps)) {
      steps.subList(1, steps.size()).forEach(LocalSgdStep::forgetOwnState);
    }
    for (int i = 0; i < steps.size(); i++) {
      steps.get(i).synchronize(session, i == 0);
    }
  }

  /** Synchronizes some of the ops. A newcomer must first get the state of all. */
  public void synchronize(Session session, List<LocalSgdStep> some) {
    List<LocalSgdStep> steps = of(session.graph());
    if (mustEnter(steps)) {
      synchronizeAll(session);
    }
    some.forEach(step -> step.synchronize(session, steps.size() == 1));
  }

  /**
   * Makes the barrier if it is due. A newcomer asks for it only after a step of its own, so that it
   * does none of what its program does before the loop as a member.
   */
  public void admitNewcomers(Session session) {
    if (entries.size() > 1) {
      List<LocalSgdStep> steps = of(session.graph());
      if (steps.size() > 1 && steps.stream().anyMatch(LocalSgdStep::needsBarrier)) {
        synchronizeAll(session);
      }
    }
  }

  private boolean mustEnter(List<LocalSgdStep> steps) {
    return steps.size() > 1 && steps.get(0).isNewcomer();
  }

  private List<LocalSgdStep> of(Graph graph) {
    return entries.stream().filter(entry -> entry.graph.equals(graph)).map(Entry::step).toList();
  }
}
