package io.flotilla.ops.internal;

import static org.tensorflow.internal.c_api.global.tensorflow.TF_AddOperationControlInput;
import static org.tensorflow.internal.c_api.global.tensorflow.TF_GraphOperationByName;
import static org.tensorflow.internal.c_api.global.tensorflow.TF_RemoveAllControlInputs;
import static org.tensorflow.internal.c_api.global.tensorflow.TF_SetAttr;
import static org.tensorflow.internal.c_api.global.tensorflow.TF_UpdateEdge;

import java.lang.reflect.Field;
import java.lang.reflect.InaccessibleObjectException;
import java.util.Collection;
import java.util.Optional;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operation;
import org.tensorflow.Output;
import org.tensorflow.internal.c_api.TF_Buffer;
import org.tensorflow.internal.c_api.TF_Graph;
import org.tensorflow.internal.c_api.TF_Input;
import org.tensorflow.internal.c_api.TF_Operation;
import org.tensorflow.internal.c_api.TF_Output;
import org.tensorflow.internal.c_api.TF_Status;
import org.tensorflow.proto.AttrValue;

/**
 * Changes ops that a graph already has.
 *
 * <p>Whenever a session runs, it takes its own copy of all the ops that have been added since its
 * last run. It never sees a later change to those, and logs a warning instead.
 */
public final class GraphEditor {
  private final TF_Graph graph;

  private GraphEditor(TF_Graph graph) {
    this.graph = graph;
  }

  /** Returns nothing on the module path, unless TensorFlow's package has been opened to ours. */
  public static Optional<GraphEditor> of(Graph graph) {
    try {
      Field handle = Graph.class.getDeclaredField("nativeHandle");
      handle.setAccessible(true);
      return Optional.of(new GraphEditor((TF_Graph) handle.get(graph)));
    } catch (ReflectiveOperationException | InaccessibleObjectException denied) {
      return Optional.empty();
    }
  }

  /** Makes an op take another tensor as one of its inputs. */
  public void setInput(GraphOperation op, int index, Output<?> tensor) {
    try (TF_Status status = TF_Status.newStatus();
        TF_Output from = new TF_Output();
        TF_Input to = new TF_Input()) {
      from.oper(handleOf(tensor.op())).index(tensor.index());
      TF_UpdateEdge(graph, from, to.oper(handleOf(op)).index(index), status);
      status.throwExceptionIfNotOK();
    }
  }

  /** Replaces one of an op's attributes. */
  public void setAttribute(GraphOperation op, String name, AttrValue value) {
    try (TF_Status status = TF_Status.newStatus();
        TF_Buffer bytes = TF_Buffer.newBufferFromString(value)) {
      TF_SetAttr(graph, handleOf(op), name, bytes, status);
      status.throwExceptionIfNotOK();
    }
  }

  /** Replaces the ops that an op waits for. */
  public void setControlInputs(GraphOperation op, Collection<GraphOperation> inputs) {
    if (op.numControlInputs() > 0) {
      TF_RemoveAllControlInputs(graph, handleOf(op));
    }
    inputs.forEach(input -> TF_AddOperationControlInput(graph, handleOf(op), handleOf(input)));
  }

  private TF_Operation handleOf(Operation op) {
    return TF_GraphOperationByName(graph, op.name());
  }
}
