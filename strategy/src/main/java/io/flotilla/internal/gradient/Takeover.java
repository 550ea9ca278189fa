package io.flotilla.internal.gradient;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.stream.Collectors.toSet;

import com.google.common.base.Suppliers;
import com.google.common.collect.Sets;
import com.google.common.collect.Streams;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Writers;
import io.flotilla.ops.internal.GraphEditor;
import io.flotilla.transport.internal.group.Loggers;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Output;
import org.tensorflow.op.Ops;

/**
 * Lets the copy of a call, a loop or a branch take the original's place, so that the forward pass
 * runs once.
 *
 * <p>That means changing ops, which a session does not see if it has run since they were added. A
 * loaded model's session has always run, and nothing tells whether another has. So each choice here
 * must be right even if the original does run. Where the op is <em>repeatable</em>, which means
 * that a second run gives the same results, that only costs time. Where it is not, the step checks
 * that its session has seen the change.
 */
final class Takeover {
  private static final Logger log = Loggers.of(Takeover.class);

  private final Ops tf;
  private final Library library;
  private final StandIns standIns;
  private final Optional<Rewiring> rewiring;
  private final List<Output<?>> losses;
  private final Supplier<Set<GraphOperation>> written = Suppliers.memoize(this::findWritten);

  Takeover(Ops tf, Library library, List<Output<?>> losses) {
    this.tf = tf;
    this.library = library;
    this.losses = losses;
    Graph graph = (Graph) tf.scope().env();
    standIns = StandIns.of(graph);
    rewiring = GraphEditor.of(graph).map(editor -> new Rewiring(tf, library, editor));
  }

  /** Inlines a call. */
  void ofCall(GraphOperation call) {
    Body body = library.runBy(call).get(0);
    List<Output<?>> arguments = Tensors.inputsOf(call);
    boolean repeatable = isRepeatable(call);
    boolean loaded = isLoaded(call);
    if (repeatable
        && (library.effects.of(call).acts()
            || rewiring.isEmpty()
            || (loaded && !library.effects.awaitsItsReads(body)))) {
      // The call stays, has its effects once, and is over before any variable is updated.
      Inliner inliner = Inliner.resultsOnly(tf, library).on(call.device());
      standIns.put(call, inliner.inline(body, arguments, call.controlInputs()).results(), call);
      standIns.require(call, Ancestors.producer(tf.identity(call.output(0))));
      return;
    }
    refuseAsLoss(call);
    Rewiring rewire = rewiringFor(call);
    Inliner.Inlined copy =
        Inliner.whole(tf, library).on(call.device()).inline(body, arguments, call.controlInputs());
    GraphOperation end =
        (GraphOperation)
            Tensors.after(tf, Sets.union(Set.copyOf(copy.effects()), call.controlInputs()))
                .noOp()
                .op();
    List<Output<?>> results = Inliner.delayed(tf, copy.results(), List.of(end));
    if (loaded && repeatable) {
      Feeds feeds = new Feeds(tf);
      results =
          Streams.<Output<?>, Output<?>, Output<?>>zip(
                  Tensors.outputsOf(call).stream(), results.stream(), feeds::orElse)
              .toList();
      // The call's reads must precede the update, in case its own outputs are fetched. TensorFlow
      // prunes the rest of it, but for the loops and branches that read, and what those need.
      standIns.require(end, feeds.after(call));
    }
    standIns.put(call, results, end);
    if (loaded || !repeatable) {
      standIns.markBypassed(call);
      bypass(call);
    }
    if (!loaded) {
      rewire.hollow(call, results, end);
      if (!repeatable) {
        check(call, call);
      }
    }
    if (!repeatable) {
      log.warn(
          "The call '{}' draws random numbers or changes a state that it reads, so a copy has taken"
              + " its place. The ops after it ignore what is fed for its own outputs{}. Feed and"
              + " fetch a tf.identity of such an output instead, made before minimize.",
          call.name(),
          loaded ? ", and fetching one runs it a second time" : "");
    }
  }

  /** Uses the copies of the calls that an earlier loss has had inlined. */
  void ofInlinedCalls() {
    for (GraphOperation call : standIns.bypassedAmong(Ancestors.all(losses))) {
      refuseAsLoss(call);
      bypass(call);
    }
  }

  /**
   * Puts a copy in the place of a loop or a branch, and returns what its gradient must wait for.
   */
  List<GraphOperation> ofLoopOrBranch(
      GraphOperation op, List<Output<?>> results, GraphOperation copy) {
    standIns.put(op, results, copy);
    // No session sees the graph of a function, so there it is enough to leave the original out.
    if (!library.belongsTo(op.env())) {
      return List.of();
    }
    boolean repeatable = isRepeatable(op);
    if (!repeatable || rewiring.isPresent()) {
      rewiringFor(op).hollow(op, results, copy);
    }
    return repeatable ? List.of() : List.of(check(op, op));
  }

  private void bypass(GraphOperation call) {
    boolean repeatable = isRepeatable(call);
    Set<GraphOperation> changed =
        rewiringFor(call).bypass(call, standIns.resultsOf(call), standIns.source(call));
    if (!repeatable) {
      changed.forEach(consumer -> check(call, consumer));
    }
  }

  private void refuseAsLoss(GraphOperation call) {
    checkArgument(
        losses.stream().noneMatch(loss -> loss.op().equals(call))
            || !isLoaded(call)
            || isRepeatable(call),
        "The loss is an output of the loaded call '%s', which draws random numbers or changes a"
            + " state that it reads, so fetching it would give another loss than the one that is"
            + " differentiated. Minimize and fetch tf.identity(loss)",
        call.name());
  }

  private boolean isRepeatable(GraphOperation op) {
    Effects effects = library.effects.of(op);
    return !effects.varies()
        && effects.read().stream()
            .map(op::input)
            .map(Tensors::originOf)
            .noneMatch(written.get()::contains);
  }

  /** Returns the resources that the forward pass may change. */
  private Set<GraphOperation> findWritten() {
    return Ancestors.all(losses).stream()
        .flatMap(op -> library.effects.of(op).written().stream().<Output<?>>map(op::input))
        .filter(Tensors::isResource)
        .map(Tensors::originOf)
        .collect(toSet());
  }

  private static boolean isLoaded(GraphOperation call) {
    return Tensors.inputsOf(call).stream()
        .map(Tensors::variableOf)
        .flatMap(Optional::stream)
        .limit(1)
        .anyMatch(Writers::isLoaded);
  }

  private GraphOperation check(GraphOperation op, GraphOperation changed) {
    GraphOperation check =
        rewiringFor(op)
            .checkThatSessionsSee(
                changed,
                ("This session ran between the making of the loss and minimize, so it would run"
                     + " '%s' twice in a step, with other random numbers or states for the gradient"
                     + " than for the loss. Call minimize before the session's first run with the"
                     + " loss in the graph")
                    .formatted(op.name()));
    standIns.require(changed, check);
    return check;
  }

  private Rewiring rewiringFor(GraphOperation op) {
    return rewiring.orElseThrow(() ->
        new IllegalArgumentException(
            ("The %s '%s' draws random numbers or changes a state, so differentiating it means"
                    + " changing the graph. On the module path that needs --add-opens"
                    + " tensorflow/org.tensorflow=%s")
                .formatted(op.type(), op.name(), GraphEditor.class.getModule().getName())));
  }
}
