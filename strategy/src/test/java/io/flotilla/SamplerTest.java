package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;
import static org.assertj.core.api.Assertions.assertThatIllegalStateException;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import com.google.common.primitives.Ints;
import io.flotilla.transport.testing.internal.Together;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;
import org.tensorflow.Session;
import org.tensorflow.op.Op;

/** Which examples the workers of a job read, through resumes, deaths and rejoins. */
class SamplerTest {
  private static final int EXAMPLES = 101;
  private static final Sampler SAMPLER = Sampler.of(EXAMPLES, 4).withSeed(7);
  private static final List<Integer> ALL = IntStream.range(0, EXAMPLES).boxed().toList();

  @TempDir Path directory;

  /** A batch, and the step count after its run. */
  private record Read(long step, int epoch, List<Integer> examples, long seed) {}

  private static final class Job {
    final Session session;
    final LocalMomentum optimizer;
    final List<Op> ops = new ArrayList<>();
    final List<Read> reads = new ArrayList<>();

    Job(Jobs.Bench bench, Strategy strategy, int trainingOps) {
      optimizer = bench.optimizer(strategy).build();
      for (int i = 0; i < trainingOps; i++) {
        ops.add(optimizer.minimize(bench.pull(bench.variable("x" + i, 0, 0)), "train" + i));
      }
      session = bench.session();
    }

    Job(Jobs.Bench bench) {
      this(bench, Strategy.periodic(4), 1);
    }

    long step(Sampler sampler) {
      Sampler.Batch batch = sampler.next(optimizer, session);
      Session.Runner runner = session.runner();
      ops.forEach(runner::addTarget);
      runner.run().close();
      long step = optimizer.step(session);
      reads.add(new Read(step, batch.epoch(), Ints.asList(batch.indices()), batch.seed()));
      return step;
    }

    int epoch() {
      return SAMPLER.epoch(optimizer, session);
    }
  }

  @Test
  void eachEpochSeesEachExampleOnceThroughResumesOnOtherNumbersOfWorkers() {
    List<Read> reads = new ArrayList<>();
    for (int[] run : new int[][] {{3, 5}, {2, 12}, {1, 15}, {4, 99}}) {
      List<List<Read>> ofWorkers = resume(run[0], SAMPLER, run[1], directory);
      assertThat(ofWorkers).extracting(List::size).containsOnly(ofWorkers.get(0).size());
      ofWorkers.forEach(reads::addAll);
    }
    assertThat(examplesOf(reads, 0)).containsExactlyInAnyOrderElementsOf(ALL);
    assertThat(examplesOf(reads, 1)).containsExactlyInAnyOrderElementsOf(ALL);
    assertThat(reads).extracting(Read::seed).doesNotHaveDuplicates();
  }

  @Test
  void aResumedJobReadsTheBatchesAndSeedsOfAnUndisturbedOne() {
    List<Read> straight = resume(2, SAMPLER, 99, directory.resolve("straight")).get(1);
    List<Read> resumed = new ArrayList<>(resume(2, SAMPLER, 7, directory).get(1));
    resumed.addAll(resume(2, SAMPLER, 99, directory).get(1));
    assertThat(resumed).isEqualTo(straight).hasSize(2 * SAMPLER.batchesPerEpoch(2));
    assertThat(examplesOf(straight, 0)).isNotEqualTo(examplesOf(straight, 1));
  }

  static Stream<Arguments> elasticJobs() {
    return Stream.of(
        Arguments.of(Strategy.periodic(3), 1),
        Arguments.of(Strategy.periodic(3).withOverlap(2), 1),
        Arguments.of(Strategy.periodic(3), 2));
  }

  @ParameterizedTest
  @MethodSource("elasticJobs")
  void aDeathCostsOnlyTheDeadWorkersLastBatchesAndANewcomerReadsOnWithTheOthers(
      Strategy strategy, int trainingOps) {
    String rendezvous = Together.freeAddress();
    AtomicInteger lastEpoch = new AtomicInteger(Integer.MAX_VALUE);
    CompletableFuture<Void> anEpochWithout = new CompletableFuture<>();
    List<List<Read>> reads =
        Together.run(
            3,
            rank -> {
              List<Read> own = new ArrayList<>();
              if (rank == 0) {
                try (Worker worker = Jobs.elastic(0, 3, rendezvous).join();
                    Jobs.Bench bench = new Jobs.Bench(worker)) {
                  Job job = new Job(bench, strategy, trainingOps);
                  IntStream.range(0, 4).forEach(i -> job.step(SAMPLER));
                  worker.fail(new IllegalStateException("killed"));
                  own.addAll(job.reads);
                }
                anEpochWithout.get(2, TimeUnit.MINUTES);
              }
              try (Worker worker = Jobs.elastic(rank, 3, rendezvous).join();
                  Jobs.Bench bench = new Jobs.Bench(worker)) {
                Job job = new Job(bench, strategy, trainingOps);
                if (rank == 0) {
                  job.step(SAMPLER);
                  job.reads.clear();
                  lastEpoch.set(job.epoch() + 3);
                }
                while (job.epoch() < lastEpoch.get()) {
                  job.step(SAMPLER);
                  if (job.epoch() == 2) {
                    anEpochWithout.complete(null);
                  }
                }
                job.optimizer.synchronize(job.session);
                own.addAll(job.reads);
                return own;
              }
            });
    List<Read> all = reads.stream().flatMap(List::stream).toList();
    // It was dealt two or three more batches before a round found it gone.
    assertThat(examplesOf(all, 0))
        .doesNotHaveDuplicates()
        .hasSizeBetween(EXAMPLES - 16, EXAMPLES - 4);
    for (int epoch = 1; epoch < lastEpoch.get(); epoch++) {
      assertThat(examplesOf(all, epoch)).containsExactlyInAnyOrderElementsOf(ALL);
    }
    assertThat(examplesOf(reads.get(0), lastEpoch.get() - 1)).hasSize(34);
    assertThat(reads.stream().map(own -> Iterables.getLast(own).step).distinct()).hasSize(1);
  }

  @Test
  void workersWithDifferentSeedsAreRefused() {
    assertThatThrownBy(
            () -> Jobs.run(2, bench -> new Job(bench).step(SAMPLER.withSeed(bench.rank))))
        .hasStackTraceContaining("the workers' samplers differ")
        .hasStackTraceContaining("1=101 examples in batches of 4, with seed 1");
  }

  @Test
  void anEpochThatWasBegunInAnotherOrderBeginsAgain() {
    resume(1, SAMPLER, 30, directory);
    List<Read> reads = new ArrayList<>();
    assertThat(
            Together.logged(
                () -> reads.addAll(resume(1, SAMPLER.withSeed(8), 99, directory).get(0))))
        .contains("Epoch 2 was begun with other examples or another seed");
    assertThat(examplesOf(reads, 1)).containsExactlyInAnyOrderElementsOf(ALL);
  }

  @Test
  void onlyAJobWithNoSamplerIsWarnedWhenItResumesOnOtherWorkers() {
    Jobs.Part<Path> plain =
        bench -> {
          Job job = new Job(bench);
          Checkpoints checkpoints = new Checkpoints(job.optimizer, directory.resolve("plain"));
          checkpoints.restore(job.session);
          bench.steps(job.ops.get(0), 2);
          return checkpoints.save(job.session);
        };
    Jobs.run(2, plain);
    assertThat(Together.logged(() -> Jobs.alone(plain))).contains("2 workers is resumed on 1");
    resume(2, SAMPLER, 2, directory);
    assertThat(Together.logged(() -> resume(1, SAMPLER, 3, directory)))
        .doesNotContain("resumed on");
  }

  @Test
  void twoSamplersCannotTakeTurns() {
    Jobs.alone(bench -> {
      Job job = new Job(bench);
      job.step(SAMPLER);
      job.step(Sampler.of(50, 4));
      return assertThatIllegalStateException()
          .isThrownBy(() -> job.step(SAMPLER))
          .withMessageContaining("one sampler at a time");
    });
  }

  @Test
  void stepsThatNoSamplerDealtAreTakenForItsOwnWithAWarning() {
    List<Read> straight = resume(1, SAMPLER, 31, directory).get(0);
    String logged =
        Together.logged(() ->
            Jobs.alone(bench -> {
              Job job = new Job(bench);
              bench.steps(job.ops.get(0), 30);
              job.step(SAMPLER);
              return assertThat(job.reads).containsExactly(straight.get(30));
            }));
    assertThat(logged).contains("The first 30 batches were not dealt by a sampler");
  }

  @Test
  void upcomingBatchesAreThoseThatComeInTheGivenOrder() {
    Sampler backwards =
        Sampler.of(11, 2)
            .withFullBatches()
            .withOrder(epoch -> IntStream.range(0, 11).map(i -> 10 - i).toArray());
    List<String> batches =
        Jobs.run(
            2,
            bench -> {
              Job job = new Job(bench);
              List<Sampler.Batch> upcoming = backwards.upcoming(job.optimizer, job.session);
              upcoming.forEach(batch -> job.step(backwards));
              assertThat(backwards.epoch(job.optimizer, job.session)).isEqualTo(1);
              assertThat(Lists.transform(job.reads, Read::examples))
                  .isEqualTo(Lists.transform(upcoming, batch -> Ints.asList(batch.indices())));
              return upcoming.toString();
            });
    assertThat(batches)
        .containsExactly("[Batch[10, 9], Batch[6, 5]]", "[Batch[8, 7], Batch[4, 3]]");
  }

  @Test
  void anEvaluationCountsEachExampleOnceAndPadsNothing() {
    assertThat(
            Jobs.run(
                3,
                bench ->
                    Sampler.of(7, 2).withFullBatches().evaluation(bench.worker)
                        + " "
                        + Sampler.of(2, 5).evaluation(bench.worker)))
        .containsExactly(
            "[Batch[0, 1], Batch[2]] [Batch[0]]", "[Batch[3, 4]] [Batch[1]]", "[Batch[5, 6]] []");
  }

  @Test
  void badChoicesAreNamed() {
    assertThatIllegalArgumentException()
        .isThrownBy(() -> Sampler.of(7, 4).withFullBatches().batchesPerEpoch(2))
        .withMessageContaining("too few for one step of 2 workers");
    assertThatThrownBy(() ->
            Jobs.alone(
                bench -> new Job(bench).step(Sampler.of(3, 1).withOrder(e -> new int[] {0, 2, 2}))))
        .hasStackTraceContaining("must have each number from 0 to 2 once");
  }

  private static List<List<Read>> resume(int size, Sampler sampler, int lastStep, Path directory) {
    return Jobs.run(
        size,
        bench -> {
          Job job = new Job(bench);
          Checkpoints checkpoints = new Checkpoints(job.optimizer, directory);
          long step = checkpoints.restore(job.session).orElse(0);
          while (step < lastStep && sampler.epoch(job.optimizer, job.session) < 2) {
            step = job.step(sampler);
          }
          checkpoints.save(job.session);
          return job.reads;
        });
  }

  private static List<Integer> examplesOf(List<Read> reads, int epoch) {
    return reads.stream().filter(r -> r.epoch == epoch).flatMap(r -> r.examples.stream()).toList();
  }
}
