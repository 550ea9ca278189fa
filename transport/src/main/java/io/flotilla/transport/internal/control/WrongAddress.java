package io.flotilla.transport.internal.control;

import java.io.IOException;
import java.net.InetAddress;

/** Tells a worker that has guessed its own address to join again, from the one that peers use. */
public final class WrongAddress extends IOException {
  private static final long serialVersionUID = 1;

  private final InetAddress right;

  WrongAddress(InetAddress right) {
    super("the other workers reach this host at " + right.getHostAddress());
    this.right = right;
  }

  /** Returns the address by which peers reach this host. */
  public InetAddress right() {
    return right;
  }
}
