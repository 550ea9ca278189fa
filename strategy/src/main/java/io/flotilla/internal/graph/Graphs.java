package io.flotilla.internal.graph;

import org.tensorflow.Graph;
import org.tensorflow.Session;
import org.tensorflow.proto.ConfigProto;

/** What a graph has no method for. */
public final class Graphs {
  private Graphs() {}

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
