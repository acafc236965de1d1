"""Random Net Present Value of loans under default, prepayment and a changing credit market."""
