package io.flotilla.internal.gradient;

import com.google.common.collect.Sets;
import io.flotilla.internal.graph.OpFactory;
import io.flotilla.ops.internal.GraphEditor;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.IntStream;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBool;

/** The two ways of keeping an op from running where its copy does, and a check that they held. */
final class Rewiring {
  private final Ops tf;
  private final Library library;
  private final GraphEditor editor;

  Rewiring(Ops tf, Library library, GraphEditor editor) {
    this.tf = tf;
    this.library = library;
    this.editor = editor;
  }

  /** Gives the results of a copy to the ops that take the original's, and returns those ops. */
  Set<GraphOperation> bypass(GraphOperation op, List<Output<?>> results, GraphOperation end) {
    Set<GraphOperation> changed = new LinkedHashSet<>(op.consumers());
    changed.removeIf(Feeds::takesOriginal);
    for (GraphOperation consumer : changed) {
      for (int i = 0; i < consumer.numInputs(); i++) {
        if (consumer.input(i).op().equals(op)) {
          editor.setInput(consumer, i, results.get(consumer.input(i).index()));
        }
      }
    }
    for (GraphOperation waiter :
        Sets.filter(op.controlConsumers(), other -> !Feeds.takesOriginal(other))) {
      editor.setControlInputs(
          waiter,
          waiter.controlInputs().stream().map(other -> other.equals(op) ? end : other).toList());
      changed.add(waiter);
    }
    return changed;
  }

  /** Makes an op do nothing but output the results of its copy, for whoever fetches or feeds it. */
  void hollow(GraphOperation op, List<Output<?>> results, GraphOperation end) {
    try (FunctionGraph graph = new FunctionGraph(library, op)) {
      if (Loops.isLoop(op.type())) {
        List<Output<?>> state = graph.parametersLike(results);
        editor.setAttribute(
            op,
            "cond",
            graph.define("never", state, List.of(graph.tf.constant(false).asOutput()), List.of()));
        editor.setAttribute(op, "body", graph.define("unchanged", state, state, List.of()));
        IntStream.range(0, results.size()).forEach(i -> editor.setInput(op, i, results.get(i)));
      } else {
        passThroughLastInput(graph, op, results);
      }
    }
    await(op, end);
  }

  /**
   * Returns an op that fails in a session which has not seen the changes to another. That one is
   * made to wait for a queue to be closed, which is a mark that no checkpoint or round takes for a
   * part of the model.
   */
  GraphOperation checkThatSessionsSee(GraphOperation changed, String message) {
    OpFactory factory = new OpFactory(tf);
    Output<?> mark =
        factory
            .add(
                "FIFOQueueV2",
                Map.of("component_types", Attributes.types(List.of(DataType.DT_BOOL))),
                List.of())
            .output(0);
    await(
        changed,
        factory.add(
            "QueueCloseV2",
            Map.of("cancel_pending_enqueues", AttrValue.newBuilder().setB(true).build()),
            List.of(mark)));
    Operand<TBool> seen = Tensors.after(tf, List.of(changed)).io.queueIsClosed(mark);
    return (GraphOperation) tf.assertThat(seen, List.of(tf.constant(message))).op();
  }

  /** An op cannot be given more inputs, so all the results take the place of one. */
  private void passThroughLastInput(
      FunctionGraph graph, GraphOperation op, List<Output<?>> results) {
    boolean isBranch = Branches.isBranch(op.type());
    int last = op.numInputs() - 1;
    List<Output<?>> arguments =
        new ArrayList<>(Tensors.inputsOf(op).subList(isBranch ? 1 : 0, last));
    // TensorFlow refuses an input whose shape is known to differ from the old one's.
    arguments.add(tf.placeholderWithDefault(Tensors.pack(tf, results), Shape.unknown()).asOutput());
    List<Output<?>> parameters = graph.parametersLike(arguments);
    AttrValue unpack =
        graph.define(
            "unpack",
            parameters,
            Tensors.unpack(graph.tf, parameters.get(parameters.size() - 1), results),
            List.of());
    Map<String, AttrValue> functions =
        isBranch
            ? Attributes.branches(op.type(), Collections.nCopies(library.runBy(op).size(), unpack))
            : Map.of("f", unpack);
    functions.forEach((name, value) -> editor.setAttribute(op, name, value));
    editor.setAttribute(op, "Tin", Attributes.typesOf(arguments));
    editor.setInput(op, last, arguments.get(arguments.size() - 1));
  }

  private void await(GraphOperation op, GraphOperation other) {
    editor.setControlInputs(op, Sets.union(op.controlInputs(), Set.of(other)).immutableCopy());
  }
}
