package io.flotilla.transport.internal.control;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;

import com.google.common.primitives.Bytes;
import com.google.common.primitives.Ints;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.membership.Fault;
import io.flotilla.transport.internal.membership.Loss;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.MembershipMonitor;
import io.flotilla.transport.internal.membership.Progress;
import io.flotilla.transport.internal.membership.Proposal;
import io.flotilla.transport.internal.membership.Report;
import io.flotilla.transport.internal.membership.Rules;
import io.flotilla.transport.internal.membership.Save;
import io.flotilla.transport.internal.seal.JobKeys;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Random;
import java.util.Set;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.Test;

class CodecTest {
  private static final JobKeys KEYS = new JobKeys(Optional.of("the secret"));
  private static final Member MEMBER =
      new Member(Member.newId(1, 7), "host", "control", "data", "salt");

  private final Codec sender = new Codec(KEYS);
  private final Codec receiver = new Codec(KEYS);

  CodecTest() throws IOException {
    feed(sender, receiver.greeting().array());
    feed(receiver, sender.greeting().array());
  }

  @Test
  void aMessageArrivesOnceAndShowsNeitherItselfNorTheSecret() throws IOException {
    Message message = new Message.Welcome("group", List.of(MEMBER), List.of(0));
    byte[] frame = sender.frame(message.encode()).array();
    assertThat(new String(Bytes.concat(sender.greeting().array(), frame), UTF_8))
        .doesNotContain("secret", "control");
    assertThat(feed(receiver, frame)).containsExactly(message);
    assertThatThrownBy(() -> feed(receiver, frame)).hasMessageContaining("replayed");
  }

  @Test
  void aRecordedConversationDoesNotPassANewChallenge() {
    byte[] recorded =
        Bytes.concat(
            sender.greeting().array(),
            sender.frame(new Message.Beats(List.of(1L)).encode()).array());
    assertThatThrownBy(() -> feed(new Codec(KEYS), recorded)).isInstanceOf(Codec.Stranger.class);
  }

  @Test
  void aStrangerCannotAskForMuchMemory() {
    assertThatThrownBy(() -> feed(receiver, Ints.toByteArray(9_000)))
        .hasMessageContaining("impossible length");
  }

  @Property(tries = 500, seed = "4")
  void aChangedByteNeverYieldsAMessage(
      @ForAll @IntRange(max = 999) int at, @ForAll @IntRange(min = 1, max = 255) int flip)
      throws IOException {
    CodecTest fresh = new CodecTest();
    byte[] frame = fresh.sender.frame(new Message.Beats(List.of(1L, 2L, 3L)).encode()).array();
    frame[at % frame.length] ^= (byte) flip;
    List<Message> messages = new ArrayList<>();
    Throwable thrown = catchThrowable(() -> messages.addAll(feed(fresh.receiver, frame)));
    assertThat(messages).isEmpty();
    assertThat(thrown == null || thrown instanceof IOException).isTrue();
  }

  @Property(tries = 3000, seed = "5")
  void aMangledReportIsRefusedOrHarmless(@ForAll long seed) {
    Member self = new Member(Member.newId(0, 3), "host", "", "", "");
    List<Member> founders = List.of(self, MEMBER);
    Rules rules = new Rules(2, 1, 1);
    Report report = new MembershipMonitor(MEMBER, founders, rules, 0, () -> {}).takeOwnReport();
    byte[] bytes = new Message.Reports(List.of(PackedReport.of(report))).encode();
    Random random = new Random(seed);
    for (int i = random.nextInt(3); i >= 0; i--) {
      bytes[random.nextInt(bytes.length)] = (byte) random.nextInt(random.nextBoolean() ? 6 : 256);
    }
    Throwable thrown =
        catchThrowable(() -> {
          if (Message.decode(bytes, bytes.length) instanceof Message.Reports news) {
            for (PackedReport each : news.reports()) {
              new MembershipMonitor(self, founders, rules, 0, () -> {}).receive(each.unpack(), 0);
            }
          }
        });
    assertThat(thrown == null || thrown instanceof IOException).as("%s", thrown).isTrue();
  }

  @Test
  void everyFieldOfAReportArrives() throws IOException {
    Report report =
        new Report(
            MEMBER,
            Long.MAX_VALUE,
            Report.Status.ABORTED,
            new Fault(Kind.NON_FINITE, 511, "für ein Beispiel"),
            new Proposal(
                Set.of(1L << 62),
                Map.of(7L, new Loss(Loss.Certainty.LEFT, new Fault(Kind.CLOSED, 7, "why"))),
                300),
            new Progress(Progress.BARRIER, List.of(1L, 2L), List.of(3L), true, -1, 128),
            new Progress(0, List.of(), List.of(127L), false, 5, 6),
            true,
            List.of(0, 200),
            Map.of("key", ""),
            List.of(new Save("name", -8, 9)),
            Map.of("loop", Long.MIN_VALUE),
            true);
    assertThat(PackedReport.of(report).unpack()).isEqualTo(report).hasToString(report.toString());
  }

  private static List<Message> feed(Codec codec, byte[] bytes) throws IOException {
    List<Message> messages = new ArrayList<>();
    for (byte each : bytes) {
      codec.room().put(each);
      codec.takeGreeting();
      Optional.ofNullable(codec.next()).ifPresent(messages::add);
    }
    return messages;
  }
}
