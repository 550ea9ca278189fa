package io.flotilla.internal.graph;

import com.google.common.collect.Maps;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Print;
import org.tensorflow.op.core.SwitchCond;
import org.tensorflow.proto.SaverDef;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TString;

/**
 * The ops that {@code Session.restore} runs. They follow a {@link RestorePlan}, and also take the
 * checkpoints of stock optimizers and of the saver that a graph came with.
 */
final class SessionRestore {
  private SessionRestore() {}

  /**
   * Adds a saver that has these ops.
   *
   * @param earlier the saver that the graph came with, which then restores what it has written
   */
  static Saver saver(Graph graph, @Nullable SaverDef earlier) {
    Ops tf = Ops.create(graph).withSubScope("save");
    return Saver.build(
        graph, tf, (filename, variables) -> add(graph, tf, filename, variables, earlier));
  }

  private static List<Op> add(
      Graph graph,
      Ops tf,
      Operand<TString> filename,
      List<Var> variables,
      @Nullable SaverDef earlier) {
    Ops host = tf.withDevice(Exchange.HOST);
    RestorePlan plan = new RestorePlan(graph, host, filename, variables);
    Map<Var, String> required = Maps.toMap(plan.required(), Var::name);
    // A stock optimizer's checkpoint has the plain variables under the same keys.
    Predicate<Var> inAny = v -> earlier == null && !v.isResource();
    List<Op> steps =
        new ArrayList<>(Saver.assign(tf, filename, Maps.filterKeys(required, inAny::test)));
    // The other variables wait for these, so that a checkpoint of another model changes nothing.
    Gate ours = new Gate(host, Placement.after(host, steps).identity(plan.isOurs()));
    Operand<TBool> wasOurs =
        ours.close(
            Saver.assign(
                tf.withControlDependencies(ours.open()),
                filename,
                Maps.filterKeys(required, inAny.negate()::test)));
    steps.add(wasOurs);
    if (earlier != null) {
      Gate theirs = new Gate(host, host.math.logicalNot(wasOurs));
      steps.add(
          theirs.close(
              List.of(copyRestore(graph, tf, earlier, theirs.inside().identity(filename)))));
    }
    Predicate<Var> always = inAny.or(v -> VariableRegistry.isOwn(v.name()));
    steps.addAll(assignOptional(host, Placement.after(host, steps), filename, plan, always));
    Gate stillOurs = new Gate(host, wasOurs);
    steps.add(
        stillOurs.close(assignOptional(host, stillOurs.inside(), filename, plan, always.negate())));
    steps.add(print(host, Placement.after(host, steps).identity(plan.warningsWithoutPeers())));
    return steps;
  }

  /** Sets some of the variables that a checkpoint may lack, each from its key or else afresh. */
  private static List<Op> assignOptional(
      Ops tf, Ops after, Operand<TString> prefix, RestorePlan plan, Predicate<Var> picked) {
    List<Var> optional = plan.optional();
    int[] places =
        IntStream.range(0, optional.size()).filter(i -> picked.test(optional.get(i))).toArray();
    if (places.length == 0) {
      return List.of();
    }
    Names names = new Names(tf);
    long count = places.length;
    Operand<TString> keys = after.gather(plan.keys(), tf.constant(places), tf.constant(0));
    List<Output<TString>> eachKey = tf.unstack(tf.expandDims(keys, tf.constant(1)), count).output();
    List<Output<TBool>> eachIsMissing = tf.unstack(names.areNone(keys), count).output();
    Operand<TString> unsliced = names.of(List.of(""));
    List<Op> assigns = new ArrayList<>();
    for (int i = 0; i < count; i++) {
      Var variable = optional.get(places[i]);
      SwitchCond<TString> missing = tf.switchCond(eachKey.get(i), eachIsMissing.get(i));
      Output<?> stored =
          tf.train
              .restore(prefix, missing.outputFalse(), unsliced, List.of(variable.type()))
              .tensors()
              .get(0);
      Operand<?> fresh =
          FreshValues.of(tf.withControlDependencies(tf.identity(missing.outputTrue())), variable);
      assigns.add(
          variable.assign(tf, tf.merge(List.of(Var.untyped(stored), Var.untyped(fresh))).output()));
    }
    return Collections.unmodifiableList(assigns);
  }

  /** No Java code runs in a restore that could log, so TensorFlow prints to the standard error. */
  private static Op print(Ops tf, Operand<TString> warnings) {
    Names names = new Names(tf);
    Operand<TBool> said = tf.math.logicalNot(names.areNone(warnings));
    Operand<TString> lines =
        names.onlyIf(
            said,
            tf.strings.join(List.of(tf.constant("Flotilla WARN: "), warnings, tf.constant("\n"))));
    Gate any = new Gate(tf, names.any(said));
    return any.close(
        List.of(any.inside().print(tf.strings.reduceJoin(lines, tf.constant(0)), Print.end(""))));
  }

  /** Copies another saver's restore op, with all that lies between its file name and it. */
  private static Op copyRestore(Graph graph, Ops tf, SaverDef saver, Operand<TString> filename) {
    GraphOperation restore = graph.operationOrThrow(saver.getRestoreOpName());
    Map<GraphOperation, GraphOperation> copies = new HashMap<>();
    copies.put(
        Ancestors.producer(graph.outputOrThrow(saver.getFilenameTensorName())),
        Ancestors.producer(filename));
    for (GraphOperation op : Ancestors.all(List.of(() -> restore))) {
      if (Stream.concat(Ancestors.producers(op).stream(), op.controlInputs().stream())
          .anyMatch(copies::containsKey)) {
        List<Output<?>> inputs =
            op.inputs().stream()
                .<Output<?>>map(in ->
                    copies
                        .getOrDefault(Ancestors.producer(in), Ancestors.producer(in))
                        .output(in.asOutput().index()))
                .toList();
        List<GraphOperation> after =
            op.controlInputs().stream().map(each -> copies.getOrDefault(each, each)).toList();
        copies.put(op, new OpFactory(tf).copy(op, inputs, after));
      }
    }
    return () -> copies.getOrDefault(restore, Ancestors.producer(filename));
  }
}
