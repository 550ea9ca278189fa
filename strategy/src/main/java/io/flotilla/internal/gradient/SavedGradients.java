package io.flotilla.internal.gradient;

import com.google.common.base.Ascii;
import com.google.common.base.Suppliers;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeSet;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import org.tensorflow.Output;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.FunctionDef;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.OpDef;

/**
 * Finds the functions that a SavedModel holds for {@code tf.custom_gradient}.
 *
 * <p>Loading keeps the functions, and drops the table of which is for which op. But Python traces
 * them one forward function after another, in the order of the ops, and numbers them as it goes. So
 * those of one forward function are a run of numbers that fits its ops, and that starts where some
 * other runs end. An op gets a function only if all such runs agree on what it computes.
 */
final class SavedGradients {
  private static final String PREFIX = "__inference_internal_grad_fn_";

  /**
   * A gradient's function. It takes a gradient by each of the op's outputs, and then the tensors
   * that it has captured from the forward function.
   *
   * @param captures the nodes or arguments that those come from
   */
  record Match(Body function, List<String> captures) {
    /** Returns the captured tensors, unless a node has several outputs that could be one. */
    Optional<List<Output<?>>> pick(
        Function<String, List<Output<?>>> outputsOf, List<Output<?>> inputs) {
      List<Output<?>> picked = new ArrayList<>();
      for (String capture : captures) {
        DataType type =
            function.definition.getSignature().getInputArg(inputs.size() + picked.size()).getType();
        List<Output<?>> fitting =
            outputsOf.apply(capture).stream()
                .filter(output -> Tensors.typeOf(output) == type)
                .toList();
        if (fitting.size() > 1) {
          fitting = fitting.stream().filter(inputs.subList(1, inputs.size())::contains).toList();
        }
        if (fitting.size() != 1) {
          return Optional.empty();
        }
        picked.add(fitting.get(0));
      }
      return Optional.of(picked);
    }

    private boolean computesTheSameAs(Match other) {
      return captures.equals(other.captures)
          && function.nodes().equals(other.function.nodes())
          && function.results().equals(other.function.results());
    }
  }

  private final Library library;
  private final Supplier<List<Body>> gradients = Suppliers.memoize(this::findGradients);
  private final Supplier<List<Body>> forwards = Suppliers.memoize(this::findForwards);

  SavedGradients(Library library) {
    this.library = library;
  }

  /** Returns the gradients that are certain for a function's nodes, by the names of those. */
  Map<String, Match> within(Body forward) {
    List<NodeDef> marked = markedIn(forward);
    if (marked.isEmpty() || Library.isOurs(forward)) {
      return Map.of();
    }
    List<Integer> starts =
        startsFor(forward).stream()
            .filter(start -> fits(forward, start))
            // A run whose captures are not here may still be ours, unless they are another
            // function's.
            .filter(start ->
                hasCaptures(forward, start)
                    || forwards.get().stream()
                        .noneMatch(other -> fits(other, start) && hasCaptures(other, start)))
            .toList();
    Map<String, Match> found = new HashMap<>();
    for (int i = 0; i < marked.size(); i++) {
      List<Match> matches = new ArrayList<>();
      for (int start : starts) {
        match(forward, marked.get(i), gradients.get().get(start + i)).ifPresent(matches::add);
      }
      if (!starts.isEmpty()
          && matches.size() == starts.size()
          && matches.stream().allMatch(matches.get(0)::computesTheSameAs)) {
        found.put(marked.get(i).getName(), matches.get(0));
      }
    }
    return Collections.unmodifiableMap(found);
  }

  /**
   * Returns where a function's run may start, which is nowhere if some gradients were not saved.
   */
  private Set<Integer> startsFor(Body forward) {
    Set<Integer> starts = new TreeSet<>(Set.of(0));
    int total = 0;
    for (List<String> marks :
        forwards.get().stream().map(SavedGradients::marksOf).distinct().toList()) {
      total += marks.size();
      if (!marks.equals(marksOf(forward))) {
        starts.addAll(starts.stream().map(start -> start + marks.size()).toList());
      }
    }
    return total == gradients.get().size() ? starts : Set.of();
  }

  private boolean fits(Body forward, int start) {
    List<NodeDef> marked = markedIn(forward);
    return start + marked.size() <= gradients.get().size()
        && IntStream.range(0, marked.size())
            .allMatch(i -> fits(marked.get(i), gradients.get().get(start + i)));
  }

  private static boolean fits(NodeDef node, Body gradient) {
    List<OpDef.ArgDef> arguments = gradient.definition.getSignature().getInputArgList();
    List<DataType> incoming =
        arguments.stream()
            .takeWhile(argument -> argument.getName().startsWith("result_grads_"))
            .map(OpDef.ArgDef::getType)
            .toList();
    List<Shape> shapes = Attributes.notedShapes(node.getAttrMap());
    return incoming.equals(node.getAttrOrThrow("T").getList().getTypeList())
        && IntStream.range(0, shapes.size())
            .allMatch(i ->
                Attributes.notedShapes(attributesOf(gradient, i)).stream()
                    .allMatch(shapes.get(i)::isCompatibleWith));
  }

  private boolean hasCaptures(Body forward, int start) {
    List<NodeDef> marked = markedIn(forward);
    return IntStream.range(0, marked.size())
        .allMatch(i -> match(forward, marked.get(i), gradients.get().get(start + i)).isPresent());
  }

  /** The argument for a captured tensor notes the name of that tensor's op. */
  private static Optional<Match> match(Body forward, NodeDef node, Body gradient) {
    List<String> captures = new ArrayList<>();
    for (int i = Body.dataInputs(node).size();
        i < gradient.definition.getSignature().getInputArgCount();
        i++) {
      String name =
          attributesOf(gradient, i)
              .getOrDefault("_user_specified_name", AttrValue.getDefaultInstance())
              .getS()
              .toStringUtf8();
      String asArgument = Ascii.toLowerCase(name).replaceAll("[^a-z0-9]", "_");
      if (!forward.has(name) && !forward.has(asArgument)) {
        return Optional.empty();
      }
      captures.add(forward.has(name) ? name : asArgument);
    }
    return Optional.of(new Match(gradient, captures));
  }

  private static Map<String, AttrValue> attributesOf(Body function, int argument) {
    return function
        .definition
        .getArgAttrOrDefault(argument, FunctionDef.ArgAttrs.getDefaultInstance())
        .getAttrMap();
  }

  private static List<NodeDef> markedIn(Body function) {
    return function.nodes().stream()
        .filter(node -> node.getOp().equals("IdentityN") && node.containsAttr(CustomGradients.MARK))
        .toList();
  }

  private static List<String> marksOf(Body function) {
    return markedIn(function).stream()
        .map(node -> node.getAttrOrThrow(CustomGradients.MARK).getS().toStringUtf8())
        .toList();
  }

  private List<Body> findGradients() {
    return library.all().stream()
        .filter(function -> function.name().matches(PREFIX + "\\d{1,18}"))
        .sorted(
            Comparator.comparingLong(
                function -> Long.parseLong(function.name().substring(PREFIX.length()))))
        .toList();
  }

  private List<Body> findForwards() {
    return library.all().stream()
        .filter(function -> !Library.isOurs(function) && !markedIn(function).isEmpty())
        .toList();
  }
}
