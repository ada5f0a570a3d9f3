<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="model" name="SEI with media impact" timeUnits="day">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>Logistic population; coverage cuts transmission exponentially in the number infectious.</p>
        <p>Cui, Sun and Zhu, J. Dyn. Differ. Equ. 20 (2008) 31</p>
      </body>
    </notes>
    <annotation>
      <epimedia:model xmlns:epimedia="urn:epimedia:model">{
&quot;version&quot;: 1,
&quot;name&quot;: &quot;SEI with media impact&quot;,
&quot;toml&quot;: [
&quot;format = 1\n&quot;,
&quot;name = \&quot;SEI with media impact\&quot;\n&quot;,
&quot;description = \&quot;Logistic population; coverage cuts transmission exponentially in the number infectious.\&quot;\n&quot;,
&quot;citation = \&quot;Cui, Sun and Zhu, J. Dyn. Differ. Equ. 20 (2008) 31\&quot;\n&quot;,
&quot;time_unit = \&quot;day\&quot;\n&quot;,
&quot;infected = [\&quot;E\&quot;, \&quot;I\&quot;]\n&quot;,
&quot;until = 10000\n&quot;,
&quot;\n&quot;,
&quot;# The parameters are the paper&apos;s Tables I and II. The initial values and ranges are assumed.\n&quot;,
&quot;\n&quot;,
&quot;[states]\n&quot;,
&quot;S = { initial = \&quot;K - 100\&quot;, doc = \&quot;susceptible\&quot;, unit = \&quot;people\&quot; }\n&quot;,
&quot;E = { initial = 0, doc = \&quot;exposed\&quot;, unit = \&quot;people\&quot; }\n&quot;,
&quot;I = { initial = 100, doc = \&quot;infectious\&quot;, unit = \&quot;people\&quot; }\n&quot;,
&quot;\n&quot;,
&quot;[parameters]\n&quot;,
&quot;K = { value = 5e6, doc = \&quot;carrying capacity\&quot;, unit = \&quot;people\&quot; }\n&quot;,
&quot;b = { value = 0.001, range = [0.0005, 0.002], doc = \&quot;intrinsic growth rate\&quot;, unit = \&quot;per day\&quot; }\n&quot;,
&quot;mu = { value = 1.2e-8, range = [5e-9, 5e-7], doc = \&quot;transmission rate without coverage\&quot;, unit = \&quot;per person and day\&quot; }\n&quot;,
&quot;m = { value = 1e-6, range = [0, 1e-3], doc = \&quot;media impact per infectious person\&quot;, unit = \&quot;per person\&quot; }\n&quot;,
&quot;c = { value = 0.1, range = [0.05, 0.2], doc = \&quot;rate of becoming infectious\&quot;, unit = \&quot;per day\&quot; }\n&quot;,
&quot;d = { value = 0.001, range = [0.0005, 0.002], doc = \&quot;death rate of the exposed\&quot;, unit = \&quot;per day\&quot; }\n&quot;,
&quot;gamma = { value = 0.05, range = [0.02, 0.1], doc = \&quot;removal rate of the infectious\&quot;, unit = \&quot;per day\&quot; }\n&quot;,
&quot;\n&quot;,
&quot;[definitions]\n&quot;,
&quot;beta = \&quot;mu * exp(-m*I)\&quot;\n&quot;,
&quot;\n&quot;,
&quot;[flows]\n&quot;,
&quot;growth    = \&quot;-\u003e S : b*S*(1 - S/K)\&quot;  # net of deaths\n&quot;,
&quot;infection = \&quot;S -\u003e E : beta*S*I\&quot;\n&quot;,
&quot;onset     = \&quot;E -\u003e I : c*E\&quot;\n&quot;,
&quot;death     = \&quot;E -\u003e : d*E\&quot;\n&quot;,
&quot;removal   = \&quot;I -\u003e : gamma*I\&quot;\n&quot;,
&quot;\n&quot;,
&quot;[scenarios.no_media]\n&quot;,
&quot;m = 0\n&quot;,
&quot;\n&quot;,
&quot;# What is proved of the equations above. Remove these if you edit a flow or a definition.\n&quot;,
&quot;# Proposition 4.1 also claims three endemic states for every larger m, which is false.\n&quot;,
&quot;\n&quot;,
&quot;[conditions.extinction]\n&quot;,
&quot;when = \&quot;R0 \u003c 1 and m \u003e= 0 and min(K, b, mu, c, d, gamma) \u003e 0\&quot;\n&quot;,
&quot;then = \&quot;infection dies out from every start\&quot;\n&quot;,
&quot;source = \&quot;Theorem 3.2\&quot;\n&quot;,
&quot;\n&quot;,
&quot;[conditions.endemic_exists]\n&quot;,
&quot;when = \&quot;R0 \u003e 1 and m \u003e= 0 and min(K, b, mu, c, d, gamma) \u003e 0\&quot;\n&quot;,
&quot;then = \&quot;there are one to three endemic states\&quot;\n&quot;,
&quot;source = \&quot;Proposition 4.1\&quot;\n&quot;,
&quot;\n&quot;,
&quot;[conditions.endemic_unique]\n&quot;,
&quot;when = \&quot;R0 \u003e 1 and m \u003c 8*mu/(b*R0) and m \u003e= 0 and min(K, b, mu, c, d, gamma) \u003e 0\&quot;\n&quot;,
&quot;then = \&quot;there is exactly one endemic state\&quot;\n&quot;,
&quot;source = \&quot;Proposition 4.1 and eq. 4.1\&quot;\n&quot;
]
}</epimedia:model>
    </annotation>
    <listOfUnitDefinitions>
      <unitDefinition id="day">
        <listOfUnits>
          <unit kind="second" exponent="1" scale="0" multiplier="86400"/>
        </listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments>
      <compartment id="population" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="S" compartment="population" initialAmount="4999900" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false">
        <notes>
          <body xmlns="http://www.w3.org/1999/xhtml">
            <p>susceptible</p>
            <p>Unit: people</p>
          </body>
        </notes>
      </species>
      <species id="E" name="E" compartment="population" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false">
        <notes>
          <body xmlns="http://www.w3.org/1999/xhtml">
            <p>exposed</p>
            <p>Unit: people</p>
          </body>
        </notes>
      </species>
      <species id="I" name="I" compartment="population" initialAmount="100" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false">
        <notes>
          <body xmlns="http://www.w3.org/1999/xhtml">
            <p>infectious</p>
            <p>Unit: people</p>
          </body>
        </notes>
      </species>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="K" name="K" value="5000000" constant="true">
        <notes>
          <body xmlns="http://www.w3.org/1999/xhtml">
            <p>carrying capacity</p>
            <p>Unit: people</p>
          </body>
        </notes>
      </parameter>
      <parameter id="b" name="b" value="0.001" constant="true">
        <notes>
          <body xmlns="http://www.w3.org/1999/xhtml">
            <p>intrinsic growth rate</p>
            <p>Unit: per day</p>
          </body>
        </notes>
      </parameter>
      <parameter id="mu" name="mu" value="1.2e-08" constant="true">
        <notes>
          <body xmlns="http://www.w3.org/1999/xhtml">
            <p>transmission rate without coverage</p>
            <p>Unit: per person and day</p>
          </body>
        </notes>
      </parameter>
      <parameter id="m" name="m" value="1e-06" constant="true">
        <notes>
          <body xmlns="http://www.w3.org/1999/xhtml">
            <p>media impact per infectious person</p>
            <p>Unit: per person</p>
          </body>
        </notes>
      </parameter>
      <parameter id="c" name="c" value="0.1" constant="true">
        <notes>
          <body xmlns="http://www.w3.org/1999/xhtml">
            <p>rate of becoming infectious</p>
            <p>Unit: per day</p>
          </body>
        </notes>
      </parameter>
      <parameter id="d" name="d" value="0.001" constant="true">
        <notes>
          <body xmlns="http://www.w3.org/1999/xhtml">
            <p>death rate of the exposed</p>
            <p>Unit: per day</p>
          </body>
        </notes>
      </parameter>
      <parameter id="gamma" name="gamma" value="0.05" constant="true">
        <notes>
          <body xmlns="http://www.w3.org/1999/xhtml">
            <p>removal rate of the infectious</p>
            <p>Unit: per day</p>
          </body>
        </notes>
      </parameter>
      <parameter id="beta" name="beta" constant="false"/>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="S">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <ci> K </ci>
            <cn> 100 </cn>
          </apply>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="beta">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times/>
            <ci> mu </ci>
            <apply>
              <exp/>
              <apply>
                <minus/>
                <apply>
                  <times/>
                  <ci> I </ci>
                  <ci> m </ci>
                </apply>
              </apply>
            </apply>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="growth" name="growth" reversible="false">
        <listOfProducts>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> S </ci>
              <ci> b </ci>
              <apply>
                <minus/>
                <cn> 1 </cn>
                <apply>
                  <divide/>
                  <ci> S </ci>
                  <ci> K </ci>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="infection" name="infection" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="E" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="I"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> I </ci>
              <ci> S </ci>
              <ci> beta </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="onset" name="onset" reversible="false">
        <listOfReactants>
          <speciesReference species="E" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> E </ci>
              <ci> c </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death" name="death" reversible="false">
        <listOfReactants>
          <speciesReference species="E" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> E </ci>
              <ci> d </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="removal" name="removal" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> I </ci>
              <ci> gamma </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
