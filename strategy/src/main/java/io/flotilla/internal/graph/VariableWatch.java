package io.flotilla.internal.graph;

import java.util.Iterator;
import java.util.NoSuchElementException;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.op.Ops;

/**
 * Tells whether a graph has gained variables, by looking only at the ops that are new.
 *
 * <p>At the end of a graph, TensorFlow-Java's iterator gives null and then goes on with any op that
 * has been added since. That is not promised, so it is tried first, and otherwise all are counted.
 */
public final class VariableWatch {
  private final Graph graph;
  private final Iterator<GraphOperation> ops;
  private final int atFirst;
  private final boolean goesOn;
  private int seen;

  /** Counts a graph's variables, and adds one op that does nothing to the scope. */
  public VariableWatch(Graph graph, Ops tf) {
    this.graph = graph;
    ops = graph.operations();
    countRest();
    atFirst = seen;
    tf.noOp();
    goesOn = findsMore();
  }

  /** Returns whether there are more variables than at first. */
  public boolean hasMore() {
    if (!goesOn) {
      return Var.all(graph).size() > atFirst;
    } else if (findsMore()) {
      countRest();
    }
    return seen > atFirst;
  }

  private boolean findsMore() {
    try {
      if (!ops.hasNext()) {
        var unused = ops.next();
      }
      return ops.hasNext();
    } catch (NoSuchElementException ended) {
      return false;
    }
  }

  private void countRest() {
    ops.forEachRemaining(op -> seen += Var.isVariable(op) ? 1 : 0);
  }
}
