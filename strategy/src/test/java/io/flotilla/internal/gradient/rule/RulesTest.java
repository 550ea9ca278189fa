package io.flotilla.internal.gradient.rule;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Lists;
import com.google.common.collect.Maps;
import io.flotilla.transport.testing.internal.Child;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.MethodOrderer;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestMethodOrder;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.proto.DataType;

/** Holds each rule to finite differences, and where there is no slope to Python's choice. */
@TestMethodOrder(MethodOrderer.OrderAnnotation.class)
class RulesTest {
  private static final ImmutableList<Cases> FAMILIES =
      ImmutableList.of(
          new ElementwiseCases(),
          new ReductionCases(),
          new ShapeCases(),
          new IndexCases(),
          new MatrixCases(),
          new LayerCases(),
          new ImageCases(),
          new KinkCases());

  /** The gradients in float64 with known shapes, which two tests compare others with. */
  private static final Map<Case, List<double[]>> REFERENCE = new ConcurrentHashMap<>();

  static Stream<Cases> families() {
    return FAMILIES.stream();
  }

  @Test
  void everyOpThatHasARuleHasACase() {
    assertThat(families().flatMap(family -> family.all.stream()).map(one -> one.type).distinct())
        .containsAll(Rules.differentiable());
  }

  /** Float32 has kernels and rewrites of its own, which must agree with those for float64. */
  @ParameterizedTest
  @MethodSource("families")
  @Order(1)
  void aGradientIsTheSlopeOfTheLoss(Cases family) {
    assertThat(faults(family.all, RulesTest::againstSlopes)).isEmpty();
  }

  @ParameterizedTest
  @MethodSource("families")
  @Tag("slow")
  void aGradientIsTheSameHoweverLittleIsKnownOfTheShapes(Cases family) {
    assertThat(faults(family.all, RulesTest::againstKnownShapes)).isEmpty();
  }

  /** Whether TensorFlow uses oneDNN by default depends on the processor. */
  @ParameterizedTest
  @ValueSource(strings = {"0", "1"})
  @Tag("slow")
  void layersHaveTheirGradientsWithAndWithoutOneDnn(String oneDnn) throws Exception {
    try (Child child =
        new Child(Child.java(OneDnnCases.class, oneDnn), Map.of("TF_ENABLE_ONEDNN_OPTS", oneDnn))) {
      assertThat(child.succeeds()).contains("faults: []");
    }
  }

  @Test
  void groupsThatTheGraphDoesNotShowFailTheStepWithARemedy() {
    Case grouped =
        new Case(
            "Conv2D",
            "in groups",
            in -> in.v(1, 3, 3, 4).op("Conv2D", in.v(1, 1, 2, 2), LayerCases.window("SAME", 1, 1)));
    try (Trial trial = new Trial(List.of(grouped), DataType.DT_FLOAT, Inputs.Known.RANKS, false)) {
      assertThatThrownBy(trial::gradients).hasMessageContainingAll("has groups", "ensureShape");
    }
  }

  static List<String> againstSlopes(List<Case> cases) {
    try (Trial wide = new Trial(cases, DataType.DT_DOUBLE, Inputs.Known.SHAPES, false);
        Trial narrow = new Trial(cases, DataType.DT_FLOAT, Inputs.Known.ALL_BUT_THE_BATCH, true)) {
      Map<Case, List<double[]>> gradients = wide.gradients();
      REFERENCE.putAll(gradients);
      List<String> faults = new ArrayList<>(wide.differencesFromSlopes(gradients));
      Map<Case, List<double[]>> expected = new LinkedHashMap<>();
      cases.forEach(one -> expected.put(one, one.expected));
      faults.addAll(differences("at its kink", gradients, expected));
      faults.addAll(differences("in float32", narrow.gradients(), gradients));
      return faults;
    }
  }

  static List<String> againstKnownShapes(List<Case> cases) {
    if (!REFERENCE.keySet().containsAll(cases)) {
      REFERENCE.putAll(gradientsKnowing(Inputs.Known.SHAPES, cases));
    }
    Map<Case, List<double[]>> expected =
        Maps.toMap(cases, one -> requireNonNull(REFERENCE.get(one)));
    return Stream.of(Inputs.Known.RANKS, Inputs.Known.NOTHING)
        .flatMap(known ->
            differences("knowing " + known, gradientsKnowing(known, cases), expected).stream())
        .toList();
  }

  private static Map<Case, List<double[]>> gradientsKnowing(Inputs.Known known, List<Case> cases) {
    try (Trial trial = new Trial(cases, DataType.DT_DOUBLE, known, false)) {
      return trial.gradients();
    }
  }

  /** One case that throws takes the others in its graph with it, so those are tried without it. */
  static List<String> faults(List<Case> cases, Function<List<Case>, List<String>> check) {
    try {
      return check.apply(cases);
    } catch (RuntimeException | AssertionError e) {
      List<String> faults =
          cases.size() == 1
              ? List.of()
              : Lists.partition(cases, (cases.size() + 3) / 4).stream()
                  .flatMap(some -> faults(some, check).stream())
                  .toList();
      return faults.isEmpty() ? List.of(cases + ": " + e) : faults;
    }
  }

  private static List<String> differences(
      String where, Map<Case, List<double[]>> actual, Map<Case, List<double[]>> expected) {
    List<String> differences = new ArrayList<>();
    expected.forEach((one, gradients) -> {
      for (int i = 0; i < gradients.size(); i++) {
        double[] right = gradients.get(i);
        double[] got = actual.get(one).get(i);
        double[] error = new double[got.length];
        Arrays.setAll(error, j -> got[j] - right[j]);
        if (!(Trial.norm(error) <= 1e-4 * (1 + Trial.norm(right)))) {
          differences.add(
              "%s, by variable %d, %s: %s for %s"
                  .formatted(one, i, where, Arrays.toString(got), Arrays.toString(right)));
        }
      }
    });
    return differences;
  }
}
