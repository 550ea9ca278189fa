package io.flotilla.samples.train;

import io.flotilla.Worker;
import io.flotilla.internal.graph.Graphs;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.summary.CloseSummaryWriter;
import org.tensorflow.op.summary.CreateSummaryFileWriter;
import org.tensorflow.op.summary.SummaryWriter;
import org.tensorflow.op.summary.WriteScalarSummary;
import org.tensorflow.types.TFloat64;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.TString;

/**
 * Writes a worker's figures to its run log, and for TensorBoard through TensorFlow's summary ops.
 */
final class Scalars implements AutoCloseable {
  private final Worker worker;
  private final Graph graph = new Graph();
  private final Ops tf = Ops.create(graph);
  private final Placeholder<TString> tag = tf.placeholder(TString.class);
  private final Placeholder<TInt64> step = tf.placeholder(TInt64.class);
  private final Placeholder<TFloat64> value = tf.placeholder(TFloat64.class);
  private final SummaryWriter writer = SummaryWriter.create(tf.scope());
  private final Op write = WriteScalarSummary.create(tf.scope(), writer, step, tag, value);
  private final Op close = CloseSummaryWriter.create(tf.scope(), writer);
  private final @Nullable Session session;

  /** With no directory, there is no TensorBoard file. */
  Scalars(Worker worker, @Nullable Path out) {
    this.worker = worker;
    session = out == null ? null : Graphs.sessionOnHost(graph);
    if (out != null && session != null) {
      Path directory = out.resolve("tensorboard").resolve("rank-" + worker.rank());
      session.run(
          CreateSummaryFileWriter.create(
              tf.scope(),
              writer,
              tf.constant(directory.toString()),
              tf.constant(100),
              tf.constant(2000),
              tf.constant(".v2")));
    }
  }

  void write(String name, long at, double figure) {
    worker.logMetric(name, at, figure);
    if (session != null) {
      try (TString a = TString.scalarOf(name);
          TInt64 b = TInt64.scalarOf(at);
          TFloat64 c = TFloat64.scalarOf(figure)) {
        session.runner().feed(tag, a).feed(step, b).feed(value, c).addTarget(write).run().close();
      }
    }
  }

  @Override
  public void close() {
    try (graph;
        Session open = session) {
      if (open != null) {
        open.run(close);
      }
    }
  }
}
