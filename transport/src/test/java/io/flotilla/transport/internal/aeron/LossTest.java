package io.flotilla.transport.internal.aeron;

import static org.assertj.core.api.Assertions.assertThat;

import io.aeron.driver.MediaDriver;
import io.aeron.driver.ThreadingMode;
import io.aeron.driver.status.SystemCounterDescriptor;
import io.flotilla.transport.Transport;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.aeron.FaultyPort.Faults;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.testing.internal.Groups;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Function;
import java.util.function.IntFunction;
import net.jqwik.api.ForAll;
import net.jqwik.api.GenerationMode;
import net.jqwik.api.Property;
import net.jqwik.api.ShrinkingMode;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Real drivers and sockets, with faults between them. */
class LossTest {
  private static final String SMALL_DATAGRAMS = "mtu=" + FaultyPort.DATAGRAM;

  @Property(
      tries = 8,
      seed = "11",
      shrinking = ShrinkingMode.OFF,
      generation = GenerationMode.RANDOMIZED)
  void allReduceIsExactThroughLossReorderingAndDuplication(
      @ForAll @IntRange(min = 2, max = 8) int size, @ForAll long seed) {
    Network network = new Network(new Faults(0.02, 0.02, 0.02), seed);
    network.average(
        size,
        // Short terms, so that losses fall on their ends too. Every second worker has no offload.
        rank -> SMALL_DATAGRAMS + ",term-length=256k,offload=" + (rank % 2 == 0),
        List.of(0, 1, size - 1, 10 * size + 1, new Random(seed).nextInt(20_000), 200_003));
    assertThat(
            List.of(
                network.sum(port -> port.lost),
                network.sum(port -> port.reordered),
                network.sum(port -> port.duplicated),
                network.retransmits.get()))
        .allMatch(count -> count > 0);
  }

  @Test
  void aThirdOfTheDatagramsMayBeLost() {
    new Network(new Faults(0.33, 0, 0), 2)
        .average(2, rank -> SMALL_DATAGRAMS, List.of(1, 50_000, 7));
  }

  @Test
  void whatIsLostIsSentAgainAboutOnce() {
    Network network = new Network(new Faults(0.03, 0, 0), 3);
    // Within Linux's stock socket buffers, nothing overflows that the port does not count.
    network.average(2, rank -> SMALL_DATAGRAMS + ",rcv-wnd=100k", List.of(2_000_000));
    double resent = (double) network.resentBytes.get() / FaultyPort.DATAGRAM;
    assertThat(resent / network.sum(port -> port.lost)).isBetween(0.9, 1.3);
  }

  /** The external driver is Aeron's own, with no hook of ours, so this shows the wire standard. */
  @Test
  void anEmbeddedAndAnExternalDriverRepairEachOthersLosses(@TempDir Path directory) {
    try (MediaDriver driver =
        MediaDriver.launch(
            new MediaDriver.Context()
                .aeronDirectoryName(directory.resolve("driver").toString())
                .threadingMode(ThreadingMode.SHARED))) {
      Network network = new Network(new Faults(0.02, 0.02, 0.02), 4);
      network.average(
          2,
          rank -> SMALL_DATAGRAMS + (rank == 0 ? "" : ",driver-dir=" + driver.aeronDirectoryName()),
          List.of(1, 700_000, 3));
      assertThat(network.naks).hasSize(2).allMatch(count -> count > 0);
    }
  }

  private static final class Network implements TransportProvider {
    @SuppressWarnings("ThreadLocalUsage") // Each job has its own provider.
    private final ThreadLocal<FaultyPort> opened = new ThreadLocal<>();

    private final List<FaultyPort> ports = new CopyOnWriteArrayList<>();
    private final Faults faults;
    private final long seed;
    private final AtomicLong seeds;
    final AtomicLong retransmits = new AtomicLong();
    final AtomicLong resentBytes = new AtomicLong();
    final List<Long> naks = new CopyOnWriteArrayList<>();

    Network(Faults faults, long seed) {
      this.faults = faults;
      this.seed = seed;
      seeds = new AtomicLong(seed);
    }

    @Override
    public String name() {
      return "faulty";
    }

    @Override
    public Transport open(TransportProvider.Context context) throws IOException {
      opened.set(new FaultyPort(context, faults, seeds.incrementAndGet()));
      ports.add(opened.get());
      return opened.get();
    }

    long sum(Function<FaultyPort, AtomicLong> counter) {
      return ports.stream().map(counter).mapToLong(AtomicLong::get).sum();
    }

    /** Averages values of each length, and checks the results and the datagrams' length. */
    void average(int size, IntFunction<String> options, List<Integer> lengths) {
      List<List<float[]>> results =
          Groups.run(
              size,
              this,
              rank -> Map.of(Setting.TRANSPORT_OPTIONS, options.apply(rank)),
              group -> {
                Communicator communicator = group.openCommunicator();
                List<float[]> means =
                    lengths.stream()
                        .map(length ->
                            Groups.average(communicator, Groups.values(seed, group.rank(), length)))
                        .toList();
                AeronTransport own = opened.get().real;
                retransmits.addAndGet(group.retransmits());
                resentBytes.addAndGet(own.counter(SystemCounterDescriptor.RETRANSMITTED_BYTES));
                naks.add(own.counter(SystemCounterDescriptor.NAK_MESSAGES_RECEIVED));
                return means;
              });
      for (int i = 0; i < lengths.size(); i++) {
        int round = i;
        Groups.assertMean(
            results.stream().map(own -> own.get(round)).toList(), seed, lengths.get(i));
      }
      assertThat(ports).allMatch(port -> port.longest.get() == FaultyPort.DATAGRAM);
    }
  }
}
