package io.flotilla.internal.graph;

import java.util.HashSet;
import java.util.Set;
import org.tensorflow.Graph;
import org.tensorflow.Session;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.ConfigProto;

/** What a graph has no method for. */
public final class Graphs {
  private Graphs() {}

  /**
   * Returns a scope in which the graph has no op yet. TensorFlow-Java overlooks some of the names
   * that a graph was loaded with, and a model that Flotilla has exported holds ops of its scopes.
   */
  public static Ops newScope(Graph graph, String name) {
    Set<String> taken = new HashSet<>();
    graph.operations().forEachRemaining(op -> taken.add(scopeOf(op.name())));
    while (true) {
      Ops tf = Ops.create(graph).withSubScope(name);
      if (!taken.contains(scopeOf(tf.scope().makeOpName("probe")))) {
        return tf;
      }
    }
  }

  private static String scopeOf(String op) {
    return op.substring(0, op.indexOf('/') + 1);
  }

  /** Returns whether a graph has been closed. */
  public static boolean isClosed(Graph graph) {
    try {
      graph.operations();
      return false;
    } catch (IllegalStateException closed) {
      return true;
    }
  }

  /**
   * Opens a session with no GPU, which therefore suits whatever mapping of GPUs the process has.
   */
  public static Session sessionOnHost(Graph graph) {
    return new Session(graph, ConfigProto.newBuilder().putDeviceCount("GPU", 0).build());
  }
}
