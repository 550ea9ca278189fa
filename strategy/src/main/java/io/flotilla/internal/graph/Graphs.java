package io.flotilla.internal.graph;

import org.tensorflow.Graph;

/** Asks a graph what it has no method for. */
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
}
