package io.flotilla;

import com.google.common.collect.ImmutableSortedMap;
import com.google.common.collect.Maps;
import io.flotilla.internal.values.Collectives;
import io.flotilla.internal.values.MetricTotal;
import io.flotilla.internal.values.Reduction;
import io.flotilla.internal.values.Value;
import java.util.SortedMap;
import java.util.function.Function;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.types.family.TNumber;
import org.tensorflow.types.family.TType;

/**
 * The methods by which a {@link Worker} shares the user's own values. Its comment has their rules.
 */
abstract sealed class WorkerCollectives permits Worker {
  abstract Collectives collectives();

  /** Returns the sum over all workers. */
  public double sum(double value) {
    return sum(new double[] {value})[0];
  }

  /** Returns the sum of each element over all workers. */
  public double[] sum(double[] values) {
    return collectives().reduce(Reduction.SUM, Value.of(values)).doubles();
  }

  /** Returns the sum of each element over all workers. */
  public float[] sum(float[] values) {
    return collectives().reduce(Reduction.SUM, Value.of(values)).floats();
  }

  /** Returns the sum of each element over all workers, in a new tensor that the caller closes. */
  public <T extends TNumber> T sum(T tensor) {
    return collectives().reduce(Reduction.SUM, Value.of(tensor)).tensorLike(tensor);
  }

  /** Returns the mean over all workers. */
  public double mean(double value) {
    return mean(new double[] {value})[0];
  }

  /** Returns the mean of each element over all workers. */
  public double[] mean(double[] values) {
    return collectives().reduce(Reduction.MEAN, Value.of(values)).doubles();
  }

  /** Returns the mean of each element over all workers. */
  public float[] mean(float[] values) {
    return collectives().reduce(Reduction.MEAN, Value.of(values)).floats();
  }

  /** Returns the mean of each element over all workers, in a new tensor that the caller closes. */
  public <T extends TNumber> T mean(T tensor) {
    return collectives().reduce(Reduction.MEAN, Value.of(tensor)).tensorLike(tensor);
  }

  /** Returns the minimum over all workers. */
  public double min(double value) {
    return min(new double[] {value})[0];
  }

  /** Returns the minimum of each element over all workers. */
  public double[] min(double[] values) {
    return collectives().reduce(Reduction.MIN, Value.of(values)).doubles();
  }

  /** Returns the minimum of each element over all workers. */
  public float[] min(float[] values) {
    return collectives().reduce(Reduction.MIN, Value.of(values)).floats();
  }

  /**
   * Returns the minimum of each element over all workers, in a new tensor that the caller closes.
   */
  public <T extends TNumber> T min(T tensor) {
    return collectives().reduce(Reduction.MIN, Value.of(tensor)).tensorLike(tensor);
  }

  /** Returns the maximum over all workers. */
  public double max(double value) {
    return max(new double[] {value})[0];
  }

  /** Returns the maximum of each element over all workers. */
  public double[] max(double[] values) {
    return collectives().reduce(Reduction.MAX, Value.of(values)).doubles();
  }

  /** Returns the maximum of each element over all workers. */
  public float[] max(float[] values) {
    return collectives().reduce(Reduction.MAX, Value.of(values)).floats();
  }

  /**
   * Returns the maximum of each element over all workers, in a new tensor that the caller closes.
   */
  public <T extends TNumber> T max(T tensor) {
    return collectives().reduce(Reduction.MAX, Value.of(tensor)).tensorLike(tensor);
  }

  /** Returns the root's value on every worker. */
  public double broadcast(double value, int root) {
    return collectives().broadcast(Value.of(new double[] {value}), root).doubles()[0];
  }

  /** Returns the root's value on every worker. */
  public long broadcast(long value, int root) {
    return collectives().broadcast(Value.of(value), root).bytes().getLong(0);
  }

  /** Returns the root's values on every worker. */
  public double[] broadcast(double[] values, int root) {
    return collectives().broadcast(Value.of(values), root).doubles();
  }

  /** Returns the root's values on every worker. */
  public float[] broadcast(float[] values, int root) {
    return collectives().broadcast(Value.of(values), root).floats();
  }

  /** Returns the root's text on every worker. */
  public String broadcast(String text, int root) {
    return collectives().broadcast(Value.of(text), root).text();
  }

  /** Returns the root's tensor on every worker, as a new one that the caller closes. */
  public <T extends TType> T broadcast(T tensor, int root) {
    return collectives().broadcast(Value.of(tensor), root).tensorLike(tensor);
  }

  /** Returns every worker's value, by rank. */
  public SortedMap<Integer, Double> allGather(double value) {
    return gather(Value.of(new double[] {value}), each -> each.doubles()[0]);
  }

  /** Returns every worker's values, by rank. Their lengths may differ. */
  public SortedMap<Integer, double[]> allGather(double[] values) {
    return gather(Value.of(values), each -> each.doubles());
  }

  /** Returns every worker's values, by rank. Their lengths may differ. */
  public SortedMap<Integer, float[]> allGather(float[] values) {
    return gather(Value.of(values), each -> each.floats());
  }

  /** Returns every worker's text, by rank. */
  public SortedMap<Integer, String> allGather(String text) {
    return gather(Value.of(text), each -> each.text());
  }

  /**
   * Returns every worker's tensor, by rank, as new ones that the caller closes. Their first
   * dimensions may differ.
   */
  public <T extends TType> SortedMap<Integer, T> allGather(T tensor) {
    return gather(Value.of(tensor), each -> each.tensorLike(tensor));
  }

  /** Waits until every worker has called this. */
  public void barrier() {
    collectives().barrier();
  }

  /**
   * Returns what a metric of the framework would read if it had seen the data of all workers. Each
   * worker's own counts stay as they are.
   *
   * @param result the metric's {@code result}, which must be a single number
   */
  public double total(Session session, Operand<? extends TNumber> result) {
    return MetricTotal.of(session, result, collectives());
  }

  private <T> SortedMap<Integer, T> gather(Value own, Function<Value, T> read) {
    return ImmutableSortedMap.copyOfSorted(
        Maps.transformValues(collectives().allGather(own), read::apply));
  }
}
