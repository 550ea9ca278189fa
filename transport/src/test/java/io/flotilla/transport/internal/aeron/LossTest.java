package io.flotilla.transport.internal.aeron;

import static org.assertj.core.api.Assertions.assertThat;

import io.aeron.driver.ext.DebugReceiveChannelEndpoint;
import io.aeron.driver.ext.LossGenerator;
import io.aeron.driver.ext.RandomLossGenerator;
import io.aeron.driver.status.SystemCounterDescriptor;
import io.flotilla.transport.Transport;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.group.Lane;
import io.flotilla.transport.testing.internal.Groups;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.atomic.AtomicLong;
import net.jqwik.api.ForAll;
import net.jqwik.api.GenerationMode;
import net.jqwik.api.Property;
import net.jqwik.api.ShrinkingMode;
import net.jqwik.api.constraints.IntRange;

class LossTest {
  @Property(
      tries = 8,
      seed = "11",
      shrinking = ShrinkingMode.OFF,
      generation = GenerationMode.RANDOMIZED)
  void allReduceSurvivesTwoPercentLoss(
      @ForAll @IntRange(min = 2, max = 8) int size, @ForAll long seed) {
    List<Integer> lengths =
        List.of(0, 1, size - 1, 10 * size + 1, new Random(seed).nextInt(20_000), 100_003);
    AtomicLong dropped = new AtomicLong();
    AtomicLong naks = new AtomicLong();
    AtomicLong retransmits = new AtomicLong();
    Lossy provider = new Lossy(seed, dropped);
    List<List<float[]>> results =
        Groups.run(
            size,
            provider,
            rank -> Map.of(Setting.TRANSPORT_OPTIONS, "mtu=1408,term-length=256k"),
            group -> {
              Lane lane = group.openLane();
              List<float[]> means =
                  lengths.stream()
                      .map(
                          length -> Groups.average(lane, Groups.values(seed, group.rank(), length)))
                      .toList();
              naks.addAndGet(
                  provider.opened.get().counter(SystemCounterDescriptor.NAK_MESSAGES_SENT));
              retransmits.addAndGet(group.retransmits());
              return means;
            });
    for (int i = 0; i < lengths.size(); i++) {
      int round = i;
      Groups.assertMean(results.stream().map(own -> own.get(round)).toList(), seed, lengths.get(i));
    }
    assertThat(List.of(dropped, naks, retransmits)).allMatch(counter -> counter.get() > 0);
  }

  private static final class Lossy implements TransportProvider {
    @SuppressWarnings("ThreadLocalUsage") // Each job has its own provider.
    final ThreadLocal<AeronTransport> opened = new ThreadLocal<>();

    private final AtomicLong seeds;
    private final AtomicLong dropped;

    Lossy(long seed, AtomicLong dropped) {
      seeds = new AtomicLong(seed & 0xFFFF);
      this.dropped = dropped;
    }

    @Override
    public String name() {
      return "lossy";
    }

    @Override
    public Transport open(TransportProvider.Context context) throws IOException {
      LossGenerator random = new RandomLossGenerator(0.02, seeds.incrementAndGet());
      LossGenerator counted =
          (address, buffer, length) ->
              random.shouldDropFrame(address, buffer, length) && dropped.incrementAndGet() > 0;
      opened.set(
          new AeronTransport(
              context,
              driver ->
                  driver.receiveChannelEndpointSupplier(
                      (channel, dispatcher, status, driverContext) ->
                          new DebugReceiveChannelEndpoint(
                              channel, dispatcher, status, driverContext, counted, counted))));
      return opened.get();
    }
  }
}
