package io.flotilla.internal.graph;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;
import static java.util.stream.Collectors.toSet;

import com.google.common.collect.Maps;
import com.google.common.hash.Hashing;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.NdArrays;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.SaverDef;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TString;
import org.tensorflow.types.family.TType;

/**
 * Ops that save and restore every variable of a graph, in TensorFlow's format and under their
 * names.
 *
 * <p>Unlike TensorFlow-Java's own saver they include resource variables, and they restore a
 * checkpoint that lacks Flotilla's variables. One more entry, {@value #CONTENTS}, says which it
 * has.
 */
public record Saver(
    Operand<TString> filename,
    Op save,
    Op restore,
    List<Var> variables,
    Operand<TString> contents) {
  /**
   * The key that marks a checkpoint as ours. It sorts first, so the index file holds it whole and
   * not as the suffix of another key, and the graph can search that file for it.
   */
  public static final String CONTENTS = ".flotilla";

  /** The contents of a checkpoint that has everything. */
  static final String EVERYTHING = "*";

  /** Adds the ops, under the names that TensorFlow-Java looks for in an imported graph. */
  public static Saver build(Graph graph, Ops tf) {
    return build(graph, tf, null);
  }

  /**
   * Adds the ops.
   *
   * @param earlier the saver that the graph came with, which then restores what it has written
   */
  static Saver build(Graph graph, Ops tf, @Nullable SaverDef earlier) {
    SavedVariables registry = SavedVariables.of(graph);
    List<Var> variables = Var.all(graph).stream().filter(registry::isSaved).toList();
    Operand<TString> filename = tf.withName("filename").placeholder(TString.class);

    List<Operand<?>> values = new ArrayList<>(Var.read(tf, variables).values());
    values.add(
        tf.constant(registry.optionalGroups().stream().map(Saver::tag).collect(joining(" "))));
    List<String> keys =
        Stream.concat(variables.stream().map(Var::name), Stream.of(CONTENTS)).toList();
    Op written = write(tf, filename, keys, values);
    Op save = tf.withControlDependencies(written).withName("control_dependency").identity(filename);

    Map<String, Var> rest = new LinkedHashMap<>(Maps.uniqueIndex(variables, Var::name));
    Map<String, List<Var>> optional = new LinkedHashMap<>();
    registry
        .optionalGroups()
        .forEach(names -> optional.put(tag(names), names.stream().map(rest::remove).toList()));
    // A stock optimizer's checkpoint has the plain variables under the same keys.
    Predicate<Var> inAny = v -> earlier == null && !v.isResource();
    List<Op> steps = assign(tf, filename, rest.values().stream().filter(inAny).toList());
    // The other variables wait for these, so that a checkpoint of another model changes nothing.
    Ops then = tf.withControlDependencies(List.copyOf(steps));
    Operand<TString> index =
        then.io.readFile(tf.strings.join(List.of(filename, tf.constant(".index"))));
    Gate ours = new Gate(tf, matches(tf, index, "\\C*\\" + CONTENTS + "\\C*"));
    steps.add(
        ours.close(
            assign(
                ours.inside(), filename, rest.values().stream().filter(inAny.negate()).toList())));
    if (earlier != null) {
      Gate theirs = new Gate(tf, tf.math.logicalNot(ours.close(List.of())));
      steps.add(
          theirs.close(
              List.of(copyRestore(graph, tf, earlier, theirs.inside().identity(filename)))));
    }
    Operand<TString> listed = contents(ours.inside(), filename);
    optional.forEach(
        (tag, group) -> {
          Operand<TBool> has =
              ours.close(List.of(), matches(tf, listed, "\\" + EVERYTHING + "|.*" + tag + ".*"));
          Gate present = new Gate(tf, has);
          steps.add(present.close(assign(present.inside(), filename, group)));
          Gate missing = new Gate(tf, tf.math.logicalNot(has));

          steps.add(
              missing.close(
                  group.stream().map(v -> v.assign(tf, v.zero(missing.inside()))).toList()));
        });
    return new Saver(
        filename,
        save,
        tf.withControlDependencies(steps).withName("restore_all").noOp(),
        variables,
        contents(tf, filename));
  }

  /** Returns the names by which a loader finds these ops. */
  public SaverDef toSaverDef() {
    return SaverDef.newBuilder()
        .setFilenameTensorName(filename.op().name() + ":0")
        .setSaveTensorName(save.op().name() + ":0")
        .setRestoreOpName(restore.op().name())
        .build();
  }

  /** Returns those of the variables that a checkpoint of Flotilla's ought to have. */
  public List<Var> variablesIn(Session session, Path prefix) {
    try (TString name = TString.scalarOf(prefix.toString());
        Result result = session.runner().feed(filename, name).fetch(contents).run()) {
      String tags = ((TString) result.get(0)).getObject();
      Set<String> missing =
          SavedVariables.of(session.graph()).optionalGroups().stream()
              .filter(names -> !tags.contains(tag(names)))
              .flatMap(List::stream)
              .collect(toSet());
      return variables.stream().filter(variable -> !missing.contains(variable.name())).toList();
    }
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
                .<Output<?>>map(
                    in ->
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

  private static Operand<TString> contents(Ops tf, Operand<TString> filename) {
    return read(tf, filename, List.of(CONTENTS), List.of(TString.class))
        .get(0)
        .expect(TString.class);
  }

  /** Adds an op that writes tensors under keys. */
  public static Op write(
      Ops tf, Operand<TString> prefix, List<String> keys, List<Operand<?>> values) {
    return tf.train.save(
        prefix, strings(tf, keys), strings(tf, Collections.nCopies(keys.size(), "")), values);
  }

  /** Adds an op that reads tensors by key. */
  public static List<Output<?>> read(
      Ops tf, Operand<TString> prefix, List<String> keys, List<Class<? extends TType>> types) {
    return tf.train
        .restore(
            prefix, strings(tf, keys), strings(tf, Collections.nCopies(keys.size(), "")), types)
        .tensors();
  }

  /** Runs the save or the restore op. */
  public void run(Session session, Op op, Path prefix) {
    try (TString name = TString.scalarOf(prefix.toString())) {
      session.runner().feed(filename, name).addTarget(op).run().close();
    }
  }

  private static List<Op> assign(Ops tf, Operand<TString> filename, List<Var> variables) {
    List<Op> assigns = new ArrayList<>();
    if (!variables.isEmpty()) {
      List<Output<?>> values =
          read(
              tf,
              filename,
              variables.stream().map(Var::name).toList(),
              variables.stream().<Class<? extends TType>>map(Var::type).toList());
      IntStream.range(0, values.size())
          .forEach(i -> assigns.add(variables.get(i).assign(tf, values.get(i))));
    }
    return assigns;
  }

  private static Operand<TBool> matches(Ops tf, Operand<TString> text, String pattern) {
    return tf.strings.regexFullMatch(text, tf.constant(pattern));
  }

  private static Operand<TString> strings(Ops tf, List<String> strings) {
    return tf.constant(NdArrays.vectorOfObjects(strings.toArray(String[]::new)));
  }

  private static String tag(List<String> names) {
    return Hashing.murmur3_128().hashString(String.join("\n", names), UTF_8).toString();
  }
}
