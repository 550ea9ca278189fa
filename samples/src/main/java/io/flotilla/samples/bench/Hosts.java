package io.flotilla.samples.bench;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.google.common.base.Ascii;
import com.google.common.base.Splitter;
import io.flotilla.transport.internal.seal.JobKeys;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.TimeUnit;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Hosts made of network namespaces, joined by veth pairs to a switch or by a {@link Relay}. The
 * switch has a namespace of its own, so no packet can reach a real network. It needs root, iproute2
 * and, for faults, nftables.
 */
public final class Hosts implements AutoCloseable {
  private static final String SUBNET = "10.77.0.";

  /** How many ports a host with a limit on each may choose from. It is a power of two. */
  private static final int LIMITED_PORTS = 1024;

  private final String name = "flotilla-" + JobKeys.salt().substring(0, 8) + "-";
  private final List<String> made = new CopyOnWriteArrayList<>();
  private final Thread onExit = new Thread(this::delete);
  private final int count;
  private @Nullable Relay relay;

  /** Makes the hosts. Each has one interface, {@code eth0}. */
  public Hosts(int count, int mtu) throws IOException {
    this(count);
    try {
      String hub = add("switch");
      run("ip -n %s link add bridge0 up mtu %d type bridge".formatted(hub, mtu));
      for (int host = 0; host < count; host++) {
        String own = add(Integer.toString(host));
        run(
            "ip -n %s link add port%d mtu %d up master bridge0 type veth peer name eth0 mtu %d netns %s"
                .formatted(hub, host, mtu, mtu, own));
        bringUp(host);
      }
    } catch (IOException e) {
      close();
      throw e;
    }
  }

  /** Makes hosts whose {@code eth0} has an MTU of 1500 and leads to a shaped link. */
  public Hosts(int count, ShapedLink link) throws IOException {
    this(count);
    try {
      for (int host = 0; host < count; host++) {
        add(Integer.toString(host));
      }
      relay = new Relay(link, made);
      for (int host = 0; host < count; host++) {
        // Only the relay's queue may drop packets.
        run("ip -n %s link set eth0 txqueuelen 10000".formatted(name + host));
        bringUp(host);
      }
    } catch (IOException e) {
      close();
      throw e;
    }
  }

  private Hosts(int count) {
    this.count = count;
    Runtime.getRuntime().addShutdownHook(onExit);
  }

  /** Makes hosts that have only loopback, for {@link #cable} to join. */
  public static Hosts apart(int count) throws IOException {
    Hosts hosts = new Hosts(count);
    try {
      for (int host = 0; host < count; host++) {
        run("ip -n %s link set lo up".formatted(hosts.add(Integer.toString(host))));
      }
      return hosts;
    } catch (IOException e) {
      hosts.close();
      throw e;
    }
  }

  /** Joins two hosts by a new device on each, with no address. */
  public void cable(int host, String device, int peer, String peersDevice) throws IOException {
    run(
        "ip -n %s link add %s up type veth peer name %s netns %s"
            .formatted(name + host, device, peersDevice, name + peer));
    run("ip -n %s link set %s up".formatted(name + peer, peersDevice));
  }

  /** Returns the relay of hosts that were made with a shaped link. */
  public Relay relay() {
    return requireNonNull(relay, "these hosts are on a switch");
  }

  /** Chooses the congestion control of the hosts' TCP connections, such as cubic or bbr. */
  public void tcpCongestionControl(String algorithm) throws IOException {
    for (int host = 0; host < count; host++) {
      run(
          "ip -n %s route replace %s0/24 dev eth0 congctl %s"
              .formatted(name + host, SUBNET, algorithm));
    }
  }

  /** Returns a host's address. */
  public static String address(int host) {
    return SUBNET + (host + 1);
  }

  /** Returns a command that runs another on a host. */
  public List<String> on(int host, List<String> command) {
    return Stream.concat(Stream.of("ip", "netns", "exec", name + host), command.stream()).toList();
  }

  /** Runs a short command on a host, and returns what it printed. */
  public String run(int host, String command) throws IOException {
    return run(on(host, List.of("sh", "-c", command)));
  }

  /** Limits what each host sends. */
  public void limit(int mbits) throws IOException {
    for (int host = 0; host < count; host++) {
      run(
          host,
          "tc qdisc add dev eth0 root tbf rate %dmbit burst 128kb limit 4mb".formatted(mbits));
    }
  }

  /**
   * Limits what each host sends from each source port, by UDP or TCP, as a cloud limits a flow.
   * Each port has the rate, burst and queue that {@link #limit} gives to a whole host.
   */
  public void limitEachPort(int mbits) throws IOException {
    StringBuilder rules =
        new StringBuilder(
            """
            qdisc add dev eth0 root handle 1: htb
            filter add dev eth0 parent 1: prio 1 protocol ip handle 2: u32 divisor 256
            filter add dev eth0 parent 1: prio 1 protocol ip u32 match u32 0 0 \
            hashkey mask 0x00ff0000 at 20 link 2:
            """);
    for (int port = 0; port < LIMITED_PORTS; port++) {
      rules.append(
          """
          class add dev eth0 parent 1: classid 1:%1$x htb rate %2$dmbit burst 128kb cburst 128kb \
          quantum 65536
          qdisc add dev eth0 parent 1:%1$x bfifo limit 4mb
          filter add dev eth0 parent 1: prio 1 protocol ip u32 ht 2:%3$x: \
          match ip sport %4$d 0x%5$x flowid 1:%1$x
          """
              .formatted(port + 1, mbits, port % 256, port, LIMITED_PORTS - 1));
    }
    Path batch = Files.createTempFile("flotilla-tc-", "");
    try {
      Files.writeString(batch, rules);
      for (int host = 0; host < count; host++) {
        // A class goes by a port's low bits, so no two ports of this range share one.
        run(
            host,
            "echo 40000 %d > /proc/sys/net/ipv4/ip_local_port_range"
                .formatted(40_000 + LIMITED_PORTS - 1));
        run(on(host, List.of("tc", "-batch", batch.toString())));
      }
    } finally {
      Files.delete(batch);
    }
  }

  /** Drops the packets that come to a host and match an nftables expression. */
  public void drop(int host, String match) throws IOException {
    run(
        host,
        "nft 'add table netdev faults; add chain netdev faults in { type filter hook ingress device"
            + " eth0 priority 0; }; add rule netdev faults in "
            + match
            + " counter drop'");
  }

  /** Undoes every {@link #drop} of a host. */
  public void heal(int host) throws IOException {
    run(host, "nft delete table netdev faults");
  }

  /** Drops a share of all IP packets. */
  public void lose(int percent) throws IOException {
    for (int host = 0; host < count; host++) {
      drop(host, "meta protocol ip numgen random mod 100 < " + percent);
    }
  }

  /** Returns how many packets a host has dropped. */
  public long dropped(int host) throws IOException {
    return Pattern.compile("packets (\\d+)")
        .matcher(run(host, "nft list ruleset"))
        .results()
        .mapToLong(match -> Long.parseLong(match.group(1)))
        .sum();
  }

  @Override
  public void close() {
    delete();
    Runtime.getRuntime().removeShutdownHook(onExit);
  }

  static String run(List<String> command) throws IOException {
    Process process = new ProcessBuilder(command).redirectErrorStream(true).start();
    process.getOutputStream().close();
    CompletableFuture.delayedExecutor(10, TimeUnit.MINUTES).execute(process::destroyForcibly);
    String output = new String(process.getInputStream().readAllBytes(), UTF_8);
    if (process.onExit().join().exitValue() != 0) {
      throw new IOException(
          Ascii.truncate(String.join(" ", command), 200, "...") + " failed: " + output.strip());
    }
    return output;
  }

  private static void run(String words) throws IOException {
    run(Splitter.on(' ').splitToList(words));
  }

  private String add(String suffix) throws IOException {
    run("ip netns add " + name + suffix);
    made.add(name + suffix);
    return name + suffix;
  }

  private void bringUp(int host) throws IOException {
    run("ip -n %s address add %s/24 dev eth0".formatted(name + host, address(host)));
    run("ip -n %s link set eth0 up".formatted(name + host));
    run("ip -n %s link set lo up".formatted(name + host));
  }

  private void delete() {
    if (relay != null) {
      relay.close();
    }
    for (String namespace : made) {
      try {
        run("ip netns delete " + namespace);
      } catch (IOException e) {
        System.err.println(e.getMessage());
      }
    }
    made.clear();
  }
}
