package io.flotilla.transport.internal.offload;

import com.google.common.reflect.Reflection;
import io.flotilla.transport.internal.util.Logs;
import java.io.IOException;
import java.nio.channels.DatagramChannel;
import org.slf4j.Logger;

/**
 * Turns on Linux's UDP segmentation offload (from 4.18) and receive offload (from 5.0), with which
 * one system call carries dozens of datagrams. Elsewhere each method returns false.
 */
public final class UdpOffload {
  /** The most datagrams that every kernel takes in one write. */
  public static final int MAX_SEGMENTS = 64;

  private static final Logger log = Logs.of(UdpOffload.class);

  private static final int SOL_UDP = 17;
  private static final int UDP_SEGMENT = 103;
  private static final int UDP_GRO = 104;

  private UdpOffload() {}

  /** Loads the native code that the other methods call, which takes a tenth of a second. */
  public static void load() {
    Reflection.initialize(Descriptors.class);
  }

  /** Has the kernel cut each longer write into datagrams of a length. Zero turns that off. */
  public static boolean segment(DatagramChannel socket, int datagram) {
    return set(socket, UDP_SEGMENT, datagram);
  }

  /** Lets one read return several datagrams of one sender, end to end. */
  public static boolean coalesce(DatagramChannel socket) {
    return set(socket, UDP_GRO, 1);
  }

  private static boolean set(DatagramChannel socket, int option, int value) {
    try {
      return Descriptors.setOption(socket.getLocalAddress(), null, SOL_UDP, option, value);
    } catch (IOException e) {
      log.debug("Cannot set UDP option {}", option, e);
      return false;
    }
  }
}
