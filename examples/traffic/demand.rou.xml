<?xml version="1.0" encoding="UTF-8"?>
<!-- Two streams of cars cross at the middle of the grid for ten minutes. A period of exp(r) means
     random arrivals, r a second. -->
<routes>
    <vType id="car" sigma="{imperfection:.4f}"/>
    <flow id="east" type="car" from="A1B1" to="B1C1" begin="0" end="600" period="exp({rate:.6f})"/>
    <flow id="north" type="car" from="B0B1" to="B1B2" begin="0" end="600" period="exp({rate:.6f})"/>
</routes>
