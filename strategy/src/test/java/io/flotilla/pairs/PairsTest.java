package io.flotilla.pairs;

import static io.flotilla.pairs.Choice.ACCUMULATION;
import static io.flotilla.pairs.Choice.ADAPTIVE;
import static io.flotilla.pairs.Choice.BFLOAT16;
import static io.flotilla.pairs.Choice.CLEAR;
import static io.flotilla.pairs.Choice.CLIPPING;
import static io.flotilla.pairs.Choice.GOSSIP;
import static io.flotilla.pairs.Choice.HIERARCHY;
import static io.flotilla.pairs.Choice.KEEP;
import static io.flotilla.pairs.Choice.OUTER_MOMENTUM;
import static io.flotilla.pairs.Choice.OVERLAP;
import static io.flotilla.pairs.Choice.QUANTIZATION;
import static io.flotilla.pairs.Choice.SPARSE_TABLES;
import static io.flotilla.pairs.Choice.STREAMING;
import static io.flotilla.pairs.Choice.WARM_UP;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import com.google.common.collect.ImmutableSet;
import com.google.common.collect.Lists;
import com.google.common.collect.Sets;
import io.flotilla.Cheaply;
import io.flotilla.Worker;
import io.flotilla.internal.option.Combination;
import io.flotilla.internal.option.Combinations;
import io.flotilla.internal.option.Option;
import io.flotilla.transport.testing.internal.Together;
import java.util.EnumSet;
import java.util.List;
import java.util.Set;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.assertj.core.api.SoftAssertions;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.tensorflow.proto.ConfigProto;

/** Every pair of options, with each kind of training, follows a plain calculation or is refused. */
class PairsTest {
  /** The second of each takes the place of the first, so they are no pair. */
  private static final ImmutableSet<Set<Choice>> ALTERNATIVES =
      ImmutableSet.of(
          Set.of(GOSSIP, ADAPTIVE), Set.of(KEEP, CLEAR), Set.of(BFLOAT16, QUANTIZATION));

  @Test
  void everyOptionIsInThePairs() {
    assertThat(Stream.of(Option.values()).map(Option::name))
        .containsExactlyInAnyOrderElementsOf(
            Stream.concat(
                    Stream.of("PERIODIC", "OTHER_SLOTS"),
                    Stream.of(Choice.values()).map(Choice::name))
                .toList());
  }

  @ParameterizedTest
  @EnumSource
  void whatTheManualRulesOutIsRefusedInTheWordsOfTheTableInEitherOrder(Kind kind) {
    List<List<Choice>> refused = pairs(kind).filter(pair -> isRuledOut(kind, pair)).toList();
    assertThat(refused).isNotEmpty();
    try (Worker alone = Worker.builder().rank(0).size(1).join()) {
      for (List<Choice> pair : refused) {
        for (List<Choice> order : List.of(pair, Lists.reverse(pair))) {
          Combination all = Combination.NONE.with(Option.PERIODIC, 8);
          for (Choice choice : order) {
            all = all.with(Option.valueOf(choice.name()), choice == OVERLAP ? 1 : 2);
          }
          all = all.withIf(kind != Kind.LOCAL_MOMENTUM, Option.OTHER_SLOTS);
          assertThatIllegalArgumentException()
              .as("%s", order)
              .isThrownBy(() -> Program.run(alone, kind, order, Cheaply.UNOPTIMIZED))
              .withMessage(Combinations.refusalOf(all).orElseThrow())
              .withMessageContaining("cannot be combined with");
        }
      }
    }
  }

  @ParameterizedTest
  @EnumSource
  void theOptionsThatKeepStateFollowAPlainCalculationTogether(Kind kind) {
    List<Choice> many = List.of(KEEP, OUTER_MOMENTUM, HIERARCHY, STREAMING);
    check(
        kind,
        List.of(
            many,
            Stream.concat(
                    many.stream(), Stream.of(QUANTIZATION, SPARSE_TABLES, ACCUMULATION, CLIPPING))
                .filter(c -> offers(kind, c))
                .toList()));
  }

  /** A pair that other slots rule out is tried with KEEP too, where that is the remedy. */
  @ParameterizedTest
  @EnumSource
  @Tag("slow")
  void everyOtherPairFollowsAPlainCalculation(Kind kind) {
    check(
        kind,
        pairs(kind)
            .map(pair ->
                isRuledOut(kind, pair) && !pair.contains(CLEAR)
                    ? Stream.concat(Stream.of(KEEP), pair.stream()).distinct().toList()
                    : pair)
            .filter(choices -> !isRuledOut(kind, choices))
            .distinct()
            .toList());
  }

  private static void check(Kind kind, List<List<Choice>> jobs) {
    String rendezvous = Together.freeAddress();
    List<List<float[]>> results =
        Together.run(
            Program.HOSTS.length(),
            rank -> {
              // Hosts are told apart by their addresses.
              String host = Program.HOSTS.charAt(rank) == 'a' ? "127.0.0.1" : "localhost";
              try (Worker worker =
                  Worker.builder()
                      .rank(rank)
                      .size(Program.HOSTS.length())
                      .rendezvous(rendezvous)
                      .transport("memory")
                      .advertise(host)
                      .join()) {
                return jobs.stream()
                    .map(choices -> Program.run(worker, kind, choices, configOf(rank, choices)))
                    .toList();
              }
            });
    SoftAssertions.assertSoftly(softly -> {
      for (int job = 0; job < jobs.size(); job++) {
        List<Choice> choices = jobs.get(job);
        List<double[]> plain = PlainJob.run(kind, choices);
        for (int rank = 0; rank < results.size(); rank++) {
          double[] expected = plain.get(rank);
          float[] got = results.get(rank).get(job);
          assertThat(got).hasSameSizeAs(expected);
          boolean lossy = choices.contains(BFLOAT16) || choices.contains(QUANTIZATION);
          // The moving mean and the rate come last, and are never rounded.
          int exactFrom = lossy ? expected.length - Program.LENGTH - 1 : 0;
          softly
              .assertThat(
                  IntStream.range(0, got.length)
                      .filter(
                          i -> !(Math.abs(got[i] - expected[i]) < (i < exactFrom ? 1e-2 : 2e-5)))
                      .mapToObj(i -> "value " + i + " is " + got[i] + ", not " + expected[i])
                      .limit(3))
              .as("%s on rank %d", choices, rank)
              .isEmpty();
        }
      }
    });
  }

  /**
   * To optimize every graph would be most of the time. One worker does, for each option alone and
   * for the jobs that have many.
   */
  private static ConfigProto configOf(int rank, List<Choice> choices) {
    int options = Sets.difference(Set.copyOf(choices), Set.of(KEEP)).size();
    return rank == 0 && options != 2 ? ConfigProto.getDefaultInstance() : Cheaply.UNOPTIMIZED;
  }

  /** Returns no option, each alone, and each two. */
  private static Stream<List<Choice>> pairs(Kind kind) {
    Set<Choice> offered = Sets.filter(EnumSet.allOf(Choice.class), choice -> offers(kind, choice));
    return IntStream.rangeClosed(0, 2)
        .boxed()
        .flatMap(size -> Sets.combinations(offered, size).stream())
        .filter(pair -> !ALTERNATIVES.contains(pair))
        .map(List::copyOf);
  }

  private static boolean offers(Kind kind, Choice choice) {
    return kind == Kind.LOCAL_MOMENTUM
        || kind == Kind.LOCAL_ADAM
        || !Set.of(SPARSE_TABLES, ACCUMULATION, CLIPPING).contains(choice);
  }

  /** This is the manual's list, written apart from the table. */
  private static boolean isRuledOut(Kind kind, List<Choice> chosen) {
    boolean late = chosen.contains(OVERLAP) || chosen.contains(STREAMING);
    return (chosen.contains(GOSSIP)
            && !Set.of(GOSSIP, KEEP, CLEAR, WARM_UP, ACCUMULATION, CLIPPING).containsAll(chosen))
        || (late && Stream.of(ADAPTIVE, WARM_UP, CLEAR).anyMatch(chosen::contains))
        || chosen.containsAll(List.of(HIERARCHY, ADAPTIVE))
        || (kind != Kind.LOCAL_MOMENTUM
            && (chosen.contains(CLEAR)
                || ((late || chosen.contains(QUANTIZATION)) && !chosen.contains(KEEP))));
  }
}
